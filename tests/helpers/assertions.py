"""Holds a run to another run, or to a known mean."""

import os

import pandas as pd
import pytest

import wcfs_sim as wcfs

MEASURES = ("mean_queueing_time", "mean_waiting_time", "mean_work", "mean_number", "utilisation")


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(ours.records, theirs.records, rtol=0, atol=1e-8)
    for name in (*MEASURES, "preemptions_per_job", "overhead", "unfinished"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-8), name


def assert_near(system, load, value, their_error=0.0, costly=False):
    """The run is long enough to show an error of 0.5%; or of 1%, if that is too costly for CI.

    Two half-widths are about four standard errors.
    """
    error = 0.01 if costly and not os.environ.get("WCFS_THOROUGH") else 0.005
    result = wcfs.simulate(system, load, precision=(0.9 * error - their_error) / 2)
    tolerance = 2 * result.half_width + their_error * value
    assert result.status == "ok"
    assert abs(result.mean_response_time - value) < tolerance < error * value
    return result
