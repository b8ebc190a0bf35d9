from wcfs_sim._systems.spec import Spec

MOST_STATES: int
MOST_BYTES: int

NARROW: int
WIDEST: int
MOST_SORTED: int

class StateTable:
    def __init__(self, links: int, size: int) -> None: ...

class States(StateTable):
    def __init__(self, spec: Spec, is_sorted: bool) -> None: ...
