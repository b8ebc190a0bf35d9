import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("WCFS_EXAMPLES", "16")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["MPLBACKEND"] = "Agg"
# Every core already has tests to run, and hundreds of them start a Python of their own.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_collection_finish():
    """Thousands of collected tests would otherwise be walked in every full collection."""
    gc.freeze()


@pytest.fixture(params=["fast", "simpy"])
def engine(request):
    return request.param


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process. Returns its exit status, output and errors."""
    from wcfs_sim._cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        return stopped.value.code, *capsys.readouterr()

    return run
