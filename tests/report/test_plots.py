import numpy as np
import pandas as pd
import paper
import pytest
from matplotlib.figure import Figure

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


@pytest.mark.slow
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
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == [1, 1, 1]


def test_the_schedule_shows_who_held_what_and_when():
    figure = wcfs.plot_schedule(SYSTEMS[0], [(0, 1, 2), (1, 4, 1)])
    boxes = [bar.get_bbox().bounds for bar in figure.axes[0].patches]
    assert boxes == [(0, 0, 1, 1), (2, 0, 1, 1), (1, 0, 1, 4)]


def row(family, servers, load, mean, **more):
    return {
        "system": f"{family} {servers}" if servers else family,
        "family": family,
        "servers": servers,
        "load": load,
        "status": "ok",
        "mean_response_time": mean,
        "half_width": 0.1,
    } | more


TUNED = pd.DataFrame([row("a", 8, 0.5, 3.0), row("a", 2, 0.5, 5.0), row("b", None, 0.5, 4.0)])


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def bars(figure):
    """The x, bottom and top of the first curve's error bars."""
    segments = figure.axes[0].collections[0].get_segments()
    return [(each[0, 0], each[0, 1], each[1, 1]) for each in segments if len(each)]


def labelled(figure, label):
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == label)
    return line


@pytest.mark.parametrize("x", [None, "servers"])
def test_a_varied_key_makes_a_curve_and_the_rest_are_level(x):
    figure = wcfs.plot(TUNED, x=x)
    assert (legend(figure), figure.axes[0].get_xlabel()) == (["a", "b"], "Servers")
    np.testing.assert_allclose(bars(figure), [(2, 4.9, 5.1), (8, 2.9, 3.1)])
    assert list(labelled(figure, "b").get_ydata()) == [4, 4]
    (band,) = figure.axes[0].patches
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((3.9, 4.1))


def test_a_missing_measure_is_not_taken_for_a_level():
    figure = wcfs.plot(TUNED.assign(p99=[9, 7, None], p99_half_width=1), x="p99")
    assert [list(each) for each in curves(figure, "-")] == [[3], [5]]
    assert len(labelled(figure, "b").get_ydata()) == 0


def test_a_curve_holds_everything_else_fixed():
    rows = [row("a", k, load, k, arrival_rate=k * load) for k in (2, 4) for load in (0.5, 0.8)]
    loads = pd.DataFrame(rows)
    assert legend(wcfs.plot(loads, x="servers")) == ["a, load = 0.5", "a, load = 0.8"]
    assert legend(wcfs.plot(loads)) == ["a 2", "a 4"]
    one_rate = pd.DataFrame(row("a", k, 1.5 / k, k, arrival_rate=1.5) for k in (2, 4))
    assert legend(wcfs.plot(one_rate)) == ["a"]
    orders = pd.concat([TUNED[:2].assign(system=TUNED.system + name) for name in "xy"])
    with pytest.raises(wcfs.InputError, match="several systems at one servers"):
        wcfs.plot(orders)
    orders.insert(2, "order", list("xxyy"))
    assert legend(wcfs.plot(orders, x="servers")) == ["a, order = x", "a, order = y"]


def test_names_on_the_x_axis_are_not_joined():
    figure = wcfs.plot(TUNED.assign(servers=["many", "few", None]))
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["many", "few"]
    np.testing.assert_allclose(bars(figure), [(0, 2.9, 3.1), (1, 4.9, 5.1)])
    assert curves(figure, "-") == []


@pytest.mark.parametrize("y", ["p95", "class_1_mean_response_time"])
def test_each_measure_has_its_own_interval(y, study):
    first = study.iloc[0]
    value, width = first[y], first[f"{y}_half_width"]
    figure = wcfs.plot(study, y=y)
    assert bars(figure)[0] == pytest.approx((0.3, value - width, value + width))
    assert "bounds" not in legend(figure)


def test_what_a_short_run_cannot_support_is_hollow():
    result = wcfs.simulate(SYSTEMS[0], 0.96, jobs=4e5)
    assert (result.status, "imprecise" in legend(wcfs.plot(result))) == ("ok", False)
    for y in ("p999", "class_0_mean_response_time"):
        assert "imprecise" in legend(wcfs.plot(result, y=y))


def test_comparisons_are_drawn_around_no_difference():
    found = {"baseline": "b", "difference": -1.0, "ratio": 0.75, "ratio_half_width": 0.02}
    frame = TUNED[:1].drop(columns="mean_response_time").assign(**found)
    for y, level, bar in [({}, 0, (8, -1.1, -0.9)), ({"y": "ratio"}, 1, (8, 0.73, 0.77))]:
        figure = wcfs.plot(frame, **y)
        assert bars(figure) == [pytest.approx(bar)]
        assert list(figure.axes[0].lines[-1].get_ydata()) == [level, level]
        assert figure.axes[0].get_ylabel().endswith("against b")
    matched = TUNED[:2].assign(**found).assign(baseline=["b 8", "b 2"])
    assert legend(wcfs.plot(matched, y="ratio")) == ["a"]
    both = pd.concat([matched.assign(baseline=name) for name in "bc"])
    assert legend(wcfs.plot(both, y="ratio")) == ["a, baseline = b", "a, baseline = c"]


def test_the_optimum_lies_under_the_curves(study):
    best = [wcfs.solve(SYSTEMS[0], load) for load in (0.8, 0.5)]
    means = [each.mean_response_time for each in best]
    figure = wcfs.plot(study, y="scaled_response_time", optimum=best)
    line = labelled(figure, "optimum")
    np.testing.assert_allclose(line.get_xydata(), [(0.5, means[1] / 2), (0.8, means[0] / 5)])
    assert line.get_zorder() < labelled(figure, SYSTEMS[0].name).get_zorder()
    level = wcfs.plot(TUNED.rename(columns={"servers": "threshold"}), optimum=best)
    assert list(labelled(level, f"optimum\n({SYSTEMS[0].name})").get_ydata()) == [means[1]] * 2
    with pytest.raises(wcfs.InputError, match="which servers each row is for"):
        wcfs.plot(TUNED, optimum=best)
    by_key = pd.DataFrame({"servers": [2, 8], "load": 0.5, "mean_response_time": [2, 1]})
    line = labelled(wcfs.plot(TUNED, optimum=by_key), "optimum")
    assert line.get_xydata().tolist() == [[2, 2], [8, 1]]


def test_exact_rows_find_their_systems_in_a_study_that_varies_them():
    def machine(servers):
        return wcfs.MGk(servers=servers, size=wcfs.distributions.Exponential(mean=1))

    results = wcfs.sweep(machine, [0.5], vary={"servers": [1, 2]}, jobs=1e4, workers=1)
    figure = wcfs.plot(results, exact=[wcfs.solve(machine(k), 0.5) for k in (1, 2)])
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx([2, 8 / 3])
    with pytest.warns(UserWarning, match="no row of exact names a system"):
        wcfs.plot(results, exact=[wcfs.solve(machine(3), 0.5)])


def test_given_axes_gather_curves_that_look_different(tmp_path):
    figure = Figure()
    ax = figure.subplots()
    wcfs.plot(TUNED[:2], ax=ax, logx=True, logy=True)
    assert wcfs.plot(TUNED[:2].assign(family="c"), tmp_path / "both.svg", ax=ax) is figure
    assert labelled(figure, "a").get_marker() != labelled(figure, "c").get_marker()
    assert (legend(figure), ax.get_xscale(), ax.get_yscale()) == (["a", "c"], "log", "log")
    assert (tmp_path / "both.svg").exists()


def test_several_tails_share_the_axes():
    system = wcfs.MGk(servers=1, size=wcfs.distributions.Exponential(mean=1), name="M/M/1")
    results = [wcfs.simulate(system, load, jobs=1e5) for load in (0.2, 0.5)]
    figure = wcfs.plot(results, y="survival")
    assert legend(figure) == ["M/M/1, load = 0.2", "M/M/1, load = 0.5"]
    for line, result in zip(figure.axes[0].lines, results, strict=True):
        assert line.get_xydata().tolist() == result.survival().to_numpy().tolist()
    assert [line.is_dashed() for line in figure.axes[0].lines] == [False, True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x": "servres"}, "Did you mean 'servers'"),
        ({"y": "mean_respons_time"}, "Did you mean 'mean_response_time'"),
        ({"y": "status"}, "not a number"),
        ({"y": "survival"}, "a frame holds no tails"),
        ({"x": "system", "logx": True}, "system is not always above 0"),
        ({"y": "delta", "logy": True}, "delta is not always above 0"),
        ({"ax": [1, 2]}, "one Matplotlib Axes"),
        ({"exact": []}, "rows from solve"),
        ({"optimum": 3.0}, "a frame or a list of results"),
        ({"optimum": TUNED[["load", "servers"]][:1]}, "optimum has no column 'mean_response_time'"),
        ({"optimum": TUNED.drop(columns="servers")}, "which servers each row is for"),
        ({"optimum": TUNED.assign(load=0.9)}, "no row for any load"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keywords, message, tmp_path):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.plot(TUNED.assign(delta=-1), tmp_path / "plot.png", **keywords)
    assert not (tmp_path / "plot.png").exists()
