"""Plots of simulation results."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._record import Record
from wcfs_sim._report.curves import check_axes, default_x, frame_of
from wcfs_sim._report.figures import DASHES, OptionalPath, as_label, axes_for, colour, figure_of
from wcfs_sim._report.study_plot import StudyPlot, next_look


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
            study at one load, the first varied key.
        y: Any measure, such as "delta", "p99" or "class_0_mean_response_time". For
            comparisons, "difference" (their default) or "ratio". For a list of `Result`s,
            "survival" draws their tails, P(T > t), and "class_0_survival" those of one class.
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
    if tail := re.fullmatch(r"(?:class_(\d+)_)?survival", str(y)):
        if not (x is None and exact is None and optimum is None):
            raise InputError("tails are drawn against time: leave out x, exact and optimum")
        with axes_for(path, ax) as axes:
            _draw_tails(axes, _tails(results, int(tail[1]) if tail[1] else None))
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
    several_loads = len({each.load for each in results}) > 1
    tails = []
    for each in results:
        label = each.system + (f", load = {each.load:g}" if several_loads and each.load else "")
        label += "" if class_index is None else f", class {class_index}"
        label += "" if each.status == "ok" else f" ({each.status})"
        tails.append((label, each.survival(class_index, intervals=True)))
    return tails


def _draw_tails(axes: Axes, tails: Iterable[tuple[str, pd.DataFrame]]) -> None:
    for index, (label, tail) in enumerate(tails, next_look(axes)):
        look: Any = {"color": colour(index), "dashes": DASHES[index % len(DASHES)]}
        axes.step(
            tail["time"], tail["survival"], label=as_label(label), gid=f"curve-{index}", **look
        )
        band = tail["time"], tail["low"], tail["high"]
        axes.fill_between(*band, step="pre", color=look["color"], alpha=0.2, linewidth=0)
    axes.set(xlabel="Response time $t$", ylabel="$P(T > t)$")
