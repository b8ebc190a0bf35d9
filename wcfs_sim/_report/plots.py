"""Plots of simulation results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._report.figures import MARKERS, OptionalPath, as_label, colour, new_figure

QUANTITIES = {
    "mean_response_time": r"Mean response time $E[T]$",
    "scaled_response_time": r"Scaled mean response time $E[T]\,(1-\rho)$",
    "delta": r"$\Delta = E[T] - E[T_Q^{M/G/1}]$",
}
_GREY: dict[str, Any] = {"color": "0.35", "linewidth": 1}


def plot(
    results: pd.DataFrame,
    path: OptionalPath = None,
    *,
    y: str = "mean_response_time",
    bounds: bool = True,
    exact: pd.DataFrame | None = None,
) -> Figure:
    """Draw a sweep against load, with 95% intervals.

    Args:
        results: A frame from `sweep` or `read_results`.
        path: A file to save the figure in, ending in .png, .svg or .pdf.
        y: "mean_response_time", "scaled_response_time" or "delta".
        bounds: Whether to draw the lower bound and the sharp upper one.
        exact: A frame of rows from `solve`, drawn as curves through the simulated points.

    Returns:
        The Matplotlib figure.
    """
    with new_figure(path, width=8.6) as figure:
        axes = figure.subplots()
        draw_study(axes, results, y, bounds, exact)
        add_legend(axes)
    return figure


def add_legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def draw_study(
    axes: Axes, results: pd.DataFrame, y: str, bounds: bool, exact: pd.DataFrame | None
) -> None:
    if y not in QUANTITIES:
        raise unknown("quantity to plot", y, QUANTITIES)
    if isinstance(results, pd.DataFrame) and results.empty:
        raise InputError("there are no finished points to plot yet")
    if not {"system", "load", "status", "half_width", y} <= set(getattr(results, "columns", ())):
        raise InputError("plot takes the frame that sweep returns; give rows from solve as `exact`")
    keys: dict[str, dict[str, Any]] = {}  # What the legend must explain.
    unstable_rows = 0
    for index, (name, rows) in enumerate(results.groupby("system", sort=False)):
        rows = rows.sort_values("load")
        style: dict[str, Any] = {"color": colour(index), "linewidth": 1.3}
        # Earlier markers are larger, so that a curve that lies under another still shows.
        marks: dict[str, Any] = style | {"linestyle": "", "markersize": 6 if index < 2 else 4.5}
        marks["marker"] = MARKERS[index % len(MARKERS)]
        axes.plot([], [], **marks, label=as_label(name))[0].set_linestyle("-")
        loads, values = rows["load"], rows[y]
        scale = 1 - loads if y == "scaled_response_time" else 1

        curve = None if exact is None else exact[exact["system"] == name].sort_values("load")
        if curve is not None and len(curve):
            axes.plot(curve["load"], _quantity(curve, y), **style)
            keys["exact"] = _GREY
            keys["simulated, 95%"] = _GREY | {"marker": "o", "markersize": 4, "linestyle": ""}
        else:
            axes.plot(loads, values, **style, linestyle="-" if exact is None else "--")
            keys |= {} if exact is None else {"simulated only": _GREY | {"linestyle": "--"}}
        axes.errorbar(loads, values, rows["half_width"] * scale, fmt="none", capsize=2, **style)
        axes.plot(loads, values, **marks)
        if (doubtful := rows["status"] == "imprecise").any():
            axes.plot(loads[doubtful], values[doubtful], **marks, markerfacecolor="white")
            keys["imprecise"] = _GREY | {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
        if (unstable := loads[rows["status"] == "unstable"]).size:
            height = np.full(unstable.size, 1.02 + 0.03 * unstable_rows)
            above: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
                "marker": "x",
            }
            axes.plot(unstable, height, **marks | above)
            axes.update_datalim([(unstable.min(), 1), (unstable.max(), 1)], updatey=False)
            keys["unstable"] = _GREY | {"marker": "x", "linestyle": ""}
            unstable_rows += 1
        if bounds and np.isfinite(rows["sharp_upper_bound"]).any():
            shift = rows["mean_response_time"] - values if y == "delta" else 0
            lower = rows["lower_bound"].where((rows["lower_bound"] > 0) | (y == "delta"))
            for bound in (lower, rows["sharp_upper_bound"]):
                axes.plot(loads, (bound - shift) * scale, ":", marker="_", **style)
            proven = rows["bounds_proven"].dropna().all()
            key = "bounds" if proven else f"bounds, unproven for\n{as_label(name)}"
            keys[key] = _GREY | {"linestyle": ":"}
    for label, look in keys.items():
        axes.plot([], [], **look, label=label)
    _scale_axes(axes, results, y)


def _quantity(exact: pd.DataFrame, y: str) -> Any:
    scaled = y == "scaled_response_time"
    return exact["mean_response_time"] * (1 - exact["load"]) if scaled else exact[y]


def _scale_axes(axes: Axes, results: pd.DataFrame, y: str) -> None:
    axes.set(xlabel=r"Load $\rho$", ylabel=QUANTITIES[y])
    if y == "mean_response_time" and results[y].max() > 30 * results[y].min():
        axes.set_yscale("log")
    highest = results["load"].max()
    if 0.985 < highest < 1:
        # Each further nine gets the same room, or heavy traffic would be a sliver.
        axes.set_xscale("function", functions=(_nines, lambda nines: 1 - 10.0**-nines))
        ticks = [0, 0.5, 0.8, 0.9, 0.96, 0.99, 0.999, 0.9999, 0.99999]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlim(max(1 - 1.2 * (1 - results["load"].min()), 0), 1 - 0.8 * (1 - highest))


def _nines(load: Any) -> Any:
    return -np.log10(np.maximum(1 - load, 1e-12))


def plot_survival(curves: Mapping[str, pd.DataFrame], title: str, path: OptionalPath) -> Figure:
    """Each curve has the columns `time` and `survival`. The first is black."""
    with new_figure(path) as figure:
        axes = figure.subplots()
        for index, (label, curve) in enumerate(curves.items()):
            shade = colour(index - 1) if index else "black"
            axes.step(curve["time"], curve["survival"], label=label, color=shade)
        axes.set(yscale="log", xlabel="t", ylabel="P(T > t)", title=as_label(title))
        axes.legend()
    return figure
