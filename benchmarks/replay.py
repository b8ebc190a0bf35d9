"""The seconds to read and replay generated logs."""

import runpy
import tempfile
import time
from pathlib import Path

import wcfs_sim as wcfs

write_log = runpy.run_path(str(Path(__file__).parents[1] / "examples/make_log.py"))["write_log"]
CASES = [
    (100_000, 0.5, "fcfs"),
    (1_000_000, 0.5, "fcfs"),
    (1_000_000, 0.7, "easy"),
    (1_000_000, 0.7, "server-filling"),
    (1_000_000, 0.7, "conservative"),
    (300_000, 1.5, "easy"),
]

print("| Jobs | Load | Policy | Most jobs present | Read | Replay |\n|--:|--:|---|--:|--:|--:|")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "log.swf")
    write_log(path, 100)
    wcfs.replay(path)  # Imports are not timed.
    for jobs, load, policy in CASES:
        write_log(path, jobs, load)
        start = time.perf_counter()
        log = wcfs.read_log(path)
        read = time.perf_counter()
        records = wcfs.replay(log, policy).records
        end = time.perf_counter()
        left = records.completion.sort_values().searchsorted(records.submit)
        present = (records.index + 1 - left).max()
        print(
            f"| {jobs:,} | {load} | {policy} | {present:,} | {read - start:.1f} s "
            f"| {end - read:.1f} s |",
            flush=True,
        )
