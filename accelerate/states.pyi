from wcfs_sim._systems.base import System

MOST_STATES: int
MOST_BYTES: int

class Table:
    def __init__(self, links: int, size: int) -> None: ...

class States(Table):
    def __init__(self, system: System) -> None: ...
