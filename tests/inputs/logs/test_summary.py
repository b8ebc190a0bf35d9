"""A log's load, its histogram of needs, and the scenario fitted to it."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.reading import read_log

JOBS = pd.DataFrame(
    {
        "submit": [100, 110, 120, 150],
        "duration": [10, 30, 15, 0],
        "servers": [1, 1, 4, 2],
        "requested_time": [50, 20, None, None],
    }
)


def test_summary():
    assert json.loads(json.dumps(read_log(JOBS, servers=10).summary())) == {
        "format": "frame",
        "jobs": 3,
        "skipped": 1,
        "servers": 10,
        "span": 20,
        "work": 100,
        "load": 0.5,
        "mean_duration": pytest.approx(55 / 3),
        "mean_need": 2,
        "max_need": 4,
        "distinct_needs": 2,
    }


def test_a_load_needs_a_machine_and_a_span():
    assert read_log(JOBS).load is None
    assert read_log(JOBS.assign(submit=0), servers=10).load is None


def test_needs():
    assert read_log(JOBS).needs().to_dict("list") == {
        "servers": [1, 4],
        "jobs": [2, 1],
        "share_of_jobs": [2 / 3, 1 / 3],
        "share_of_work": [0.4, 0.6],
    }


def test_scenario():
    scenario = tomllib.loads(read_log(JOBS, servers=10).scenario_text())
    (system,) = scenario["system"]
    assert scenario["loads"] == [0.5]
    assert (system["model"], system["servers"], system["policy"]) == (
        "multiserver-jobs",
        10,
        "easy",
    )
    narrow = {"dist": "two-moment", "mean": 20, "scv": 0.25}
    wide = {"dist": "two-moment", "mean": 15, "scv": 0}
    assert system["classes"] == [
        {"probability": 2 / 3, "servers": 1, "duration": narrow, "overestimate": 2},
        {"probability": 1 / 3, "servers": 4, "duration": wide},
    ]


@pytest.mark.parametrize(("jobs", "note"), [(JOBS, "load 1.25"), (JOBS[:1], "spans no time")])
def test_a_scenario_says_when_it_changes_the_load(jobs, note):
    text = read_log(jobs, servers=4).scenario_text()
    assert note in text
    assert tomllib.loads(text)["loads"] == [0.9]


def test_a_scenario_needs_a_machine():
    with pytest.raises(InputError, match="servers=, at least the 4"):
        read_log(JOBS).scenario_text()


def test_rare_needs_are_merged_with_their_work():
    random = np.random.default_rng(0)
    needs = np.concatenate([np.arange(1, 1001), np.full(500, 7)])
    jobs = pd.DataFrame({"submit": 0, "duration": random.exponential(9, 1500), "servers": needs})
    log = read_log(jobs, servers=1000)
    text = log.scenario_text()
    classes = tomllib.loads(text)["system"][0]["classes"]
    assert "1,000 needs are merged" in text
    assert len(classes) == 256
    assert {7, 1000} <= {c["servers"] for c in classes}
    assert sum(c["probability"] for c in classes) == pytest.approx(1, abs=1e-12)
    work = sum(c["probability"] * c["servers"] * c["duration"]["mean"] for c in classes)
    assert work * 1500 == pytest.approx(log.work, rel=1e-12)
