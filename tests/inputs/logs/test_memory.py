"""Large logs, read in a process whose memory is capped."""

import gzip
import subprocess
import sys

import pytest

import wcfs_sim as wcfs
from wcfs_sim._inputs.logs.source import MAX_LINE, MAX_ROWS

CAPPED = """
import re, resource, sys
import pandas as pd
import wcfs_sim as wcfs

def megabytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

small, large, *refused = sys.argv[1:]
wcfs.replay(small, "fcfs", servers=1)
# Allocators reserve more than they use, so the cap is loose and the use is measured too.
cap = int(megabytes("VmData") + 400) * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
before = megabytes("VmHWM")
print(len(wcfs.read_log(large).jobs))
for path in refused:
    try:
        wcfs.read_log(path)
    except wcfs.InputError as error:
        print(error)
print(megabytes("VmHWM") - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads its memory from /proc")
def test_memory_goes_by_the_jobs_and_refusals_take_none(tmp_path):
    header, jobs = "id,submit,duration,servers,note\n", 200_000
    files = {
        "small": header + "1,0,1,1,\n",
        "large": header + "".join(f"{job},{job},5,1,{'x' * 200}\n" for job in range(jobs)),
        "long": header + "1,0,1,1,\n" * MAX_ROWS,
        "wide": header + "x" * (MAX_LINE + 2**20),
    }
    for name in files:
        (tmp_path / name).write_text(files[name])
    command = [sys.executable, "-c", CAPPED, *files]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for name in files:
        (tmp_path / name).unlink()
    assert done.returncode == 0, done.stderr
    read, long, wide, megabytes = done.stdout.splitlines()
    assert int(read) == jobs
    assert f"limit of {MAX_ROWS:,} rows" in long
    assert "line 2: longer than the limit" in wide
    assert float(megabytes) < 70  # The large file alone is 44 MB.


def test_json_that_never_ends_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(b'{"jobs": [{"a": "' + b"x" * 2 * MAX_LINE, 1))
    with pytest.raises(wcfs.InputError, match="a job is longer than"):
        wcfs.read_log(tmp_path / "log")
