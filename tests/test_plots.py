import numpy as np
import pandas as pd
import paper
import pytest

import wcfs_sim as wcfs

SYSTEMS = [paper.SIX["server-filling"], paper.SYSTEMS["msj-fcfs"]]


@pytest.fixture(scope="module")
def study():
    return wcfs.sweep(SYSTEMS, [0.3, 0.6, 0.8], jobs=1e5, workers=1)


def curves(figure, linestyle):
    lines = figure.axes[0].lines
    return [
        line.get_ydata()
        for line in lines
        if line.get_linestyle() == linestyle and len(line.get_ydata())
    ]


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xm"), ("pdf", b"%PDF")]
)
def test_formats(suffix, magic, study, tmp_path):
    wcfs.plot(study, tmp_path / f"plot.{suffix}")
    assert (tmp_path / f"plot.{suffix}").read_bytes()[:4] == magic


def test_delta_is_drawn_between_the_theorems_constants(study):
    figure = wcfs.plot(study, y="delta")
    np.testing.assert_allclose(curves(figure, ":"), [[-3.5] * 3, [8.5] * 3])
    assert figure._repr_png_()[:4] == b"\x89PNG"


def test_unstable_points_are_marked_and_not_joined(study):
    figure = wcfs.plot(study, y="scaled_response_time", bounds=False)
    assert np.isnan(curves(figure, "-")[1]).tolist() == [False, False, True]
    crosses = [line.get_xdata() for line in figure.axes[0].lines if line.get_marker() == "x"]
    assert list(crosses[0]) == [0.8]


def test_exact_values_are_the_curves(study):
    exact = pd.DataFrame(wcfs.solve(SYSTEMS[0], load).to_dict() for load in (0.3, 0.5, 0.8))
    assert list(curves(wcfs.plot(study, exact=exact), "-")[0]) == exact.mean_response_time.tolist()


def test_the_survival_plot_has_a_curve_for_each_class():
    figure = wcfs.simulate(SYSTEMS[0], 0.5, jobs=1e4).plot_survival()
    assert [curve[0] for curve in curves(figure, "-")] == [1, 1, 1]


def test_the_schedule_shows_who_held_what_and_when():
    figure = wcfs.plot_schedule(SYSTEMS[0], [(0, 1, 2), (1, 4, 1)])
    boxes = [bar.get_bbox().bounds for bar in figure.axes[0].patches]
    assert boxes == [(0, 0, 1, 1), (2, 0, 1, 1), (1, 0, 1, 4)]
