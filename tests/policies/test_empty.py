"""A policy that sees "empty" is told when the last job leaves."""

import pytest

import wcfs_sim as wcfs


class Ticks(wcfs.Policy):
    """It counts its calls while the system is empty, and then idles for that long."""

    sees, may_idle = ("empty", "state", "time"), True
    ticks, until = 0, 0.0

    def allocate(self, jobs, system):
        if not jobs:
            self.ticks += 1
            system.wake_after(1)
            return {}
        if self.ticks:
            self.ticks, self.until = 0, system.now + self.ticks
        if system.now + system.tolerance < self.until:
            system.wake_after(self.until - system.now)
            return {}
        return {jobs[0]: 1}


class CountsTicks(wcfs.CountPolicy):
    sees, may_idle = Ticks.sees, True
    ticks, until = 0, 0.0

    def serve(self, present, running, system):
        return [len(Ticks.allocate(self, range(min(present[0], 1)), system))]


@pytest.mark.parametrize("policy", [Ticks, CountsTicks])
def test_it_is_called_when_empty_and_a_list_still_ends(policy, engine):
    jobs = [(0, 1), (3.5, 1), (8, 1)]
    result = wcfs.simulate(wcfs.MGk(servers=1, policy=policy), jobs=jobs, engine=engine)
    assert result.records.completion.tolist() == [1, 7.5, 10]
    assert result.route in ("traced decisions", "simpy")


def test_waking_at_once_for_ever_while_empty_is_an_error(engine):
    class Spins(wcfs.Policy):
        sees = ("empty",)

        def allocate(self, jobs, system):
            system.wake_after(1 if jobs else 1e-300)
            return dict.fromkeys(jobs[:1], 1)

    with pytest.raises(wcfs.PolicyError, match="asked to be woken at once"):
        wcfs.simulate(wcfs.MGk(servers=1, policy=Spins), jobs=[(0, 1), (2, 1)], engine=engine)
