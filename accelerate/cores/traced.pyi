from wcfs_sim.accelerate.cores.calls import DirectCalls

COLUMNS: dict[str, int]

class TracedDecisions(DirectCalls): ...
