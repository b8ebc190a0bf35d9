"""What a newcomer meets first: a wrong call, and what is printed."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential, Gamma, Uniform

MM3 = wcfs.MGk(servers=3, size=Exponential(mean=1))


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: Exponential(1), r"write Exponential\(mean=1\) or Exponential\(rate=1\)"),
        (lambda: Exponential(maen=1), "Did you mean 'mean'"),
        (lambda: Uniform(1, 2), "low=..., high=..."),
        (lambda: Gamma(mean=1), "Gamma needs shape="),
        (lambda: wcfs.MGk(server=3), "MGk: unknown keyword 'server'. Did you mean 'servers'"),
        (lambda: wcfs.policies.Quickswap(3), r"Quickswap\(threshold=3\)"),
        (lambda: wcfs.simulate(MM3, lod=0.5), "Did you mean 'load'"),
        (lambda: wcfs.simulate(MM3, 0.5, 1000), "the rest as keywords.*jobs="),
        (lambda: wcfs.sweep(MM3, load=[0.5]), "Did you mean 'loads'"),
    ],
)
def test_a_wrong_call_says_what_to_write(call, advice):
    with pytest.raises(TypeError, match=advice) as raised:
        call()
    assert isinstance(raised.value, wcfs.InputError)


def test_a_type_error_from_within_is_left_as_it_is():
    class Broken(wcfs.MGk):
        def _demands(self, usual):
            return len(1)

    with pytest.raises(TypeError, match="has no len") as raised:
        Broken(servers=1)
    assert not isinstance(raised.value, wcfs.InputError)


def test_a_system_and_its_results_print_the_mean_duration():
    assert str(MM3).endswith("mean duration 3, and load 1 at arrival rate 1")
    results = wcfs.solve(MM3, 0.5), wcfs.bounds(MM3, 0.5), wcfs.simulate(MM3, 0.5, jobs=1000)
    for result in results:
        lines = [line.split() for line in str(result).splitlines()]
        assert ["mean", "duration", "3"] in lines
        assert ["arrival_rate", "0.5"] in lines


def test_a_study_prints_its_main_columns_and_keeps_the_rest():
    def system(mean_duration):
        return wcfs.MGk(servers=1, duration=Exponential(mean=mean_duration))

    frame = wcfs.sweep(system, 0.5, vary={"mean_duration": [1, 2]}, jobs=1000, workers=1)
    frame["mine"] = 1
    main = "system mean_duration load status mean_response_time half_width mine"
    with pd.option_context("display.width", 200, "display.max_columns", 100):
        assert repr(frame).splitlines()[0].split() == main.split()
    assert "p99" in frame
    assert "p99" not in frame._repr_html_()
    assert "p99" in frame.to_csv()
    assert type(frame.head()) is type(pickle.loads(pickle.dumps(frame))) is pd.DataFrame
    pd.testing.assert_frame_equal(frame.copy(), frame)


@pytest.mark.slow
def test_the_band_of_a_tail_covers_that_of_an_mm1():
    system, covered = wcfs.MGk(servers=1, size=Exponential(mean=1)), []
    for seed in range(60):
        result = wcfs.simulate(system, 0.5, jobs=50_000, seed=seed)
        tail = result.survival(intervals=True).dropna()
        at = tail.iloc[np.searchsorted(tail.time, [2, 5, 8])]
        covered.append((at.low < np.exp(-at.time / 2)) & (np.exp(-at.time / 2) < at.high))
        assert (at.high < 2 * at.low).all()
    assert (np.mean(covered, axis=0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)).all()
    assert list(result.survival()) == ["time", "survival"]
    assert len(result.plot_survival().axes[0].collections) == 1


def test_a_long_legend_covers_no_curve():
    names = [f"a system with a very long name indeed, number {n}" for n in range(1, 9)]
    systems = [wcfs.MGk(servers=n, size=MM3.size, name=x) for n, x in enumerate(names, 1)]
    axes = Figure().subplots()
    frame = wcfs.sweep(systems, [0.1, 0.5], jobs=1000, workers=1)
    wcfs.plot(frame, ax=axes).savefig(io.BytesIO())
    legend = axes.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 < axes.get_window_extent().y0
