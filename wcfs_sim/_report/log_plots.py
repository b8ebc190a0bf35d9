"""Plots of a job log and of its replay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from wcfs_sim._report.figures import MARKERS, OptionalPath, as_label, colour, new_figure

_AXIS_UNITS = {1: "Seconds", 60: "Minutes", 3600: "Hours", 86_400: "Days"}
_UNITS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400}
# The densest that leaves room for its labels is used.
_TICKS = (
    "1 ms, 10 ms, 100 ms, 1 s, 2 s, 5 s, 10 s, 30 s, 1 min, 2 min, 5 min, 10 min, 30 min, 1 h, "
    "2 h, 4 h, 8 h, 1 d, 2 d, 4 d, 7 d, 14 d, 30 d, 90 d, 365 d",
    "1 ms, 10 ms, 100 ms, 1 s, 10 s, 1 min, 10 min, 1 h, 6 h, 1 d, 7 d, 30 d, 365 d",
    "1 ms, 1 s, 1 min, 1 h, 1 d, 30 d",
)


class Line(NamedTuple):
    """One schedule of a log's jobs."""

    label: str
    response_times: "pd.Series[float]"
    by_need: "pd.Series[float]"
    """The mean response time, by the top of each range of needs."""
    timeline: pd.DataFrame
    real: bool


def plot_needs(needs: pd.DataFrame, path: OptionalPath) -> Figure:
    with new_figure(path, height=5) as figure:
        panels = figure.subplots(2, sharex=True)
        for index, (axes, what) in enumerate(zip(panels, ("jobs", "work"), strict=True)):
            shares = needs[f"share_of_{what}"]
            axes.vlines(needs["servers"], shares.min() / 2, shares, colour(index), linewidth=2.5)
            axes.set(yscale="log", ylabel=f"Share of {what}", ylim=(shares.min() / 2, 1.2))
        panels[1].set_xscale("log", base=2)
        panels[1].xaxis.set_major_formatter("{x:,g}")
        panels[1].set_xlabel("Servers needed")
    return figure


def plot_replay(lines: Sequence[Line], path: OptionalPath) -> Figure:
    with new_figure(path, width=10, height=8.5) as figure:
        panels = figure.subplot_mosaic(
            [["tails", "means"], ["waiting"] * 2, ["busy"] * 2], height_ratios=[3, 2, 2]
        )
        tails, means, waiting, busy = panels.values()
        end = lines[0].timeline["end"].iloc[-1]
        seconds, unit = max((s, name) for s, name in _AXIS_UNITS.items() if s == 1 or 3 * s <= end)
        for index, line in enumerate(lines, -lines[0].real):
            style: Any = {"color": colour(index), "linewidth": 1.3}
            if line.real:
                style |= {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 3}
            survival = np.geomspace(1, 1 / len(line.response_times), 400)
            times = line.response_times.quantile(1 - survival)
            tails.plot(times, survival, label=as_label(line.label), **style)
            means.plot(line.by_need, marker=MARKERS[index % len(MARKERS)], markersize=5, **style)
            middles = (line.timeline["start"] + line.timeline["end"]) / 2 / seconds
            waiting.plot(middles, line.timeline["waiting"], **style)
            busy.plot(middles, line.timeline["busy"], **style)

        tails.set(xscale="log", yscale="log", xlabel="Response time", ylabel="Share of jobs slower")
        means.set_xscale("log", base=2)
        means.xaxis.set_major_formatter("{x:,g}")
        means.set(yscale="log", xlabel="Servers needed, up to", ylabel="Mean response time")
        _tick_times(tails.xaxis)
        _tick_times(means.yaxis)
        # One policy's queue can be a hundred times another's.
        waiting.set_yscale("symlog", linthresh=1, linscale=0.5)
        waiting.yaxis.set_major_formatter("{x:,g}")
        waiting.set(ylabel="Jobs waiting", xlim=(0, end / seconds))
        waiting.set_ylim(0, max(waiting.get_ylim()[1], 1))
        waiting.tick_params(labelbottom=False)
        busy.sharex(waiting)
        busy.set(ylabel="Servers busy", xlabel=f"{unit} since the first job", ylim=(0, None))
        widest = max(len(line.label) for line in lines)
        figure.legend(loc="outside upper center", ncols=max(100 // (widest + 8), 1))
    return figure


def _tick_times(axis: Axis) -> None:
    """Mark a logarithmic axis of seconds at times that people know, if it spans enough of them."""
    low, high = axis.get_view_interval()
    for names in _TICKS:
        known = {int(name.split()[0]) * _UNITS[name.split()[1]]: name for name in names.split(", ")}
        ticks = {seconds: name for seconds, name in known.items() if low <= seconds <= high}
        if len(ticks) <= 9:
            break
    if len(ticks) >= 2:
        axis.set_ticks(list(ticks), list(ticks.values()))
        axis.set_ticks([], minor=True)
    else:
        axis.set_label_text(f"{axis.get_label_text()} (seconds)")
