"""Says where things are, and runs the command line in a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
HELPERS = ROOT / "tests/helpers"
TRACES = ROOT.parent / "shared/traces"
PAPER = ROOT / "examples/paper.toml"


def start(*arguments, **options):
    command = [sys.executable, "-m", "wcfs_sim", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes, **options)


def wait_until(condition):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
