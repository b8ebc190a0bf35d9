"""What does giving up the central queue cost? Each job joins the server that could end it first."""

import wcfs_sim as wcfs


class SoonestEnd(wcfs.Dispatcher):
    sees = ("sizes",)

    def cost(self, job, queue):
        return (queue.work + job.size) / queue.speed


if __name__ == "__main__":
    given = {"speeds": [0.4, 0.3, 0.2, 0.1], "size": wcfs.distributions.Exponential(mean=1)}
    dispatched, central = wcfs.Dispatch(**given, policy=SoonestEnd), wcfs.Heterogeneous(**given)
    print(wcfs.compare(dispatched, central, load=0.8, jobs=1e6))
