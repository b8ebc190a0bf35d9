"""Plots of simulation results."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._measures import LEVELS
from wcfs_sim._record import Record
from wcfs_sim._report.curves import check_axes, default_x, frame_of
from wcfs_sim._report.figures import DASHES, OptionalPath, as_label, axes_for, colour, figure_of
from wcfs_sim._report.formats import group_rows
from wcfs_sim._report.study_plot import StudyPlot, next_look, title_of


@explained
def plot(
    results: pd.DataFrame | Record | Iterable[Record],
    path: OptionalPath = None,
    *,
    x: str | None = None,
    y: str = "mean_response_time",
    ax: Axes | None = None,
    logx: bool = False,
    logy: bool | None = None,
    bounds: bool = True,
    exact: pd.DataFrame | Iterable[Record] | None = None,
    optimum: pd.DataFrame | Record | Iterable[Record] | None = None,
) -> Figure:
    """Draw one measure of a study against load, or against anything varied, with 95% intervals.

    Rows that differ only in `x` make a curve. A system in which `x` is not varied is a level line.
    A hollow marker is a point whose interval is in doubt, and a cross is an unstable one.

    Args:
        results: A frame from `sweep`, `compare` or `read_results`, or a list of what `simulate`
            or `compare` returned.
        path: A file to save the figure in, ending in .png, .svg or .pdf.
        x: "load", "arrival_rate", a varied key or another column. By default the load, or in a
            study at one load, the first varied key. The column of `by=`, such as "size", draws
            each row's bins as a curve in a band.
        y: Any measure, such as "delta", "p99" or "class_0_mean_response_time". For
            comparisons, "difference" (their default) or "ratio". For a list of `Result`s,
            "survival" draws their tails, P(T > t), and "class_0_survival" those of one class.
            "survival_ratio" draws each tail over the first's.
        ax: Matplotlib axes to draw on, in place of a new figure.
        logx: Whether x has a logarithmic scale.
        logy: Likewise for y. By default only for tails, and for means that differ thirtyfold.
        bounds: Whether to draw the lower bound and the sharp upper one, where y has them.
        exact: `Solution`s, or a frame of them, drawn as curves through the simulated points of
            the systems with the same names.
        optimum: `Solution`s, or a frame with `load` and `mean_response_time`, drawn as a grey
            line under the others. If the optimum depends on `x`, give the frame that column too.

    Returns:
        The Matplotlib figure.
    """
    if tail := re.fullmatch(r"(?:class_(\d+)_)?survival(_ratio)?", str(y)):
        if not (x is None and exact is None and optimum is None):
            raise InputError("tails are drawn against time: leave out x, exact and optimum")
        with axes_for(path, ax) as axes:
            tails = _tails(results, int(tail[1]) if tail[1] else None)
            (_draw_ratios if tail[2] else _draw_tails)(axes, tails)
            logy = bool(logy) if tail[2] else logy
            axes.set(
                xscale="log" if logx else "linear", yscale="linear" if logy is False else "log"
            )
        return figure_of(axes)

    frame = frame_of(results, "results")
    if frame.empty:
        raise InputError("there are no finished points to plot yet")
    if not {"system", "load", "status", "half_width"} <= {*frame}:
        raise InputError("plot takes the frame that sweep returns; give rows from solve as `exact`")
    if y == "mean_response_time" and y not in frame and "difference" in frame:
        y = "difference"
    if x and x not in frame and f"group_0_{x}" in frame:
        if not (exact is None and optimum is None):
            raise InputError("bins have no exact values: leave out exact and optimum")
        with axes_for(path, ax) as axes:
            _draw_groups(axes, frame, x, y)
            axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        return figure_of(axes)
    check_axes(x, y, frame.columns)
    with axes_for(path, ax) as axes:
        study = StudyPlot(axes, frame, x or default_x(frame), y)
        study.draw(bounds, None if exact is None else frame_of(exact, "exact"))
        if optimum is not None:
            study.draw_optimum(frame_of(optimum, "optimum"))
        study.scale(logx, logy)
    return figure_of(axes)


def plot_survival(curves: Mapping[str, pd.DataFrame], title: str, path: OptionalPath) -> Figure:
    """Each curve has the columns `time`, `survival`, `low` and `high`."""
    with axes_for(path, None) as axes:
        _draw_tails(axes, curves.items())
        axes.set(yscale="log", title=as_label(title))
    return figure_of(axes)


def _tails(given: Any, class_index: int | None) -> list[tuple[str, pd.DataFrame]]:
    results = list(given) if isinstance(given, Iterable) else [given]
    if not (results and all(hasattr(each, "survival") for each in results)):
        raise InputError("a frame holds no tails: give a list of what simulate returned")
    if not all(hasattr(each, "records") for each in results):
        raise InputError("give what simulate returned. An exact tail is solution.survival(times)")
    of_class = "" if class_index is None else f", class {class_index}"
    labels = _labels([(each.system + of_class, each.load, each.status) for each in results])
    return [
        (x, y.survival(class_index, intervals=True)) for x, y in zip(labels, results, strict=True)
    ]


def _labels(points: Sequence[tuple[str, float | None, str]]) -> list[str]:
    """From each one's name, load and status."""
    several_loads = len({load for _, load, _ in points}) > 1
    return [
        name
        + (f", load = {load:g}" if several_loads and load else "")
        + ("" if status == "ok" else f" ({status})")
        for name, load, status in points
    ]


def _draw_band(axes: Axes, label: str, xs: Any, ys: Any, low: Any, high: Any, **look: Any) -> None:
    index = next_look(axes)
    look |= {"color": colour(index), "dashes": DASHES[index % len(DASHES)]}
    axes.plot(xs, ys, label=as_label(label), gid=f"curve-{index}", **look)
    step: Any = "pre" if "drawstyle" in look else None
    axes.fill_between(xs, low, high, step=step, color=colour(index), alpha=0.2, linewidth=0)


def _draw_groups(axes: Axes, frame: pd.DataFrame, x: str, y: str) -> None:
    rows: Any = frame.to_dict("records")
    if y in LEVELS:
        raise InputError(f"only the means of bins can be drawn: their {y} is in `result.groups`")
    check_axes(None, y, [str(name)[8:] for name in frame if str(name).startswith("group_0_")])
    labels = _labels([(row["system"], row["load"], row["status"]) for row in rows])
    for label, row in zip(labels, rows, strict=True):
        bins = pd.DataFrame(group_rows(row), columns=[x, y, f"{y}_half_width"], dtype=float)
        xs, ys, widths = bins.dropna(subset=y).to_numpy().T
        _draw_band(axes, label, xs, ys, ys - widths, ys + widths, marker="o", markersize=4)
        if row["load"] and np.isnan(widths).any():  # Hollow, where a point has no interval.
            hollow: Any = {"color": axes.lines[-1].get_color(), "markerfacecolor": "white"}
            axes.plot(xs[np.isnan(widths)], ys[np.isnan(widths)], "o", markersize=5, **hollow)
    axes.set(xlabel=title_of(x), ylabel=title_of(y))


def _draw_ratios(axes: Axes, tails: Sequence[tuple[str, pd.DataFrame]]) -> None:
    """Each band joins the ends of two intervals, so it is wide for runs on the same jobs."""
    if len(tails) < 2:
        raise InputError("a ratio of tails needs two results or more: the first is the baseline")
    (name, baseline), *others = tails
    for label, tail in others:
        both = pd.merge_asof(tail, baseline, on="time", direction="forward", suffixes=("", "_b"))
        low, high = both["low"] / both["high_b"], both["high"] / both["low_b"]
        # Past the last interval, the ratio is only noise.
        shown = both.index <= (low.last_valid_index() if low.notna().any() else len(both))
        ratio = both["survival"] / both["survival_b"]
        _draw_band(axes, label, *(each[shown] for each in (both["time"], ratio, low, high)))
    axes.axhline(1, color="black", linewidth=0.8, zorder=1)
    axes.set(xlabel="Response time $t$", ylabel=f"$P(T > t)$, over that of\n{as_label(name)}")


def _draw_tails(axes: Axes, tails: Iterable[tuple[str, pd.DataFrame]]) -> None:
    for label, tail in tails:
        columns = (tail[name] for name in ("time", "survival", "low", "high"))
        _draw_band(axes, label, *columns, drawstyle="steps-pre")
    axes.set(xlabel="Response time $t$", ylabel="$P(T > t)$")
