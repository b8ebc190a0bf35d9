"""Draws a study's curves on a set of axes."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from wcfs_sim._errors import InputError
from wcfs_sim._measures import MEASURES
from wcfs_sim._record import HEADLINES
from wcfs_sim._report.curves import TRAFFIC, curves, intervals, text_of_key, values
from wcfs_sim._report.figures import DASHES, MARKERS, as_label, colour

BOUNDED = {
    "mean_response_time": r"Mean response time $E[T]$",
    "scaled_response_time": r"Scaled mean response time $E[T]\,(1-\rho)$",
    "delta": r"$\Delta = E[T] - E[T_Q^{M/G/1}]$",
}
_TITLES = BOUNDED | {
    "load": r"Load $\rho$",
    "arrival_rate": r"Arrival rate $\lambda$",
    "difference": r"Difference in $E[T]$",
    "ratio": r"Ratio of $E[T]$",
    **{name: each.title for name, each in MEASURES.items()},
}
_NO_DIFFERENCE = {"difference": 0, "ratio": 1}
_KEYS: dict[str, dict[str, Any]] = {
    "exact": {},
    "simulated, 95%": {"marker": "o", "markersize": 4, "linestyle": ""},
    "simulated only": {"linestyle": "--"},
    "imprecise": {"marker": "o", "markerfacecolor": "white", "linestyle": ""},
    "unstable": {"marker": "x", "linestyle": ""},
}
"""How the legend shows what it must explain. Any other key is for bounds."""


class StudyPlot:
    """One measure against one column. Curves that are on the axes already keep their looks."""

    def __init__(self, axes: Axes, results: pd.DataFrame, x: str, y: str) -> None:
        self._axes, self._results, self._x, self._y = axes, results, x, y
        self._keys: list[str] = []
        column = results[x].dropna().infer_objects()
        self._numeric = column.dtype.kind in "iuf" and np.isfinite(column).all()
        if column.empty:
            raise InputError(f"no result has a value of {x!r} to plot against")

    def draw(self, bounds: bool, exact: pd.DataFrame | None) -> None:
        axes, results, y = self._axes, self._results, self._y
        if exact is not None and not {"system", "load"} <= {*exact}:
            raise InputError("exact must hold rows from solve, each with its system and load")
        exact = None if exact is None else _renamed_as(exact, results["system"])
        for name, rows in curves(results, self._x):
            index = next_look(axes)
            if self._is_level(rows):
                self._level(name, rows, index)
            else:
                self._curve(name, self._placed(rows), index, exact)
            if bounds and y in BOUNDED and "sharp_upper_bound" in rows:
                self._bounds(name, rows, index)
        for key in self._keys:
            if key not in axes.get_legend_handles_labels()[1]:
                look = _KEYS.get(key, {"linestyle": ":"})
                axes.plot([], [], color="0.35", linewidth=1, label=key, **look)
        title, kind = title_of(y), y.partition("_")[0]
        if y in _NO_DIFFERENCE and "measure" in results and "baseline" in results:
            title = as_label(
                f"{y.capitalize()}: {', '.join(results['measure'].fillna('E[T]').unique())}"
            )
        axes.set(xlabel=title_of(self._x), ylabel=title)
        if kind in _NO_DIFFERENCE:
            axes.axhline(_NO_DIFFERENCE[kind], color="black", linewidth=0.8, zorder=1)
            if "baseline" in results and results["baseline"].nunique() == 1:
                axes.set_ylabel(f"{title}\nagainst {as_label(results['baseline'].iloc[0])}")

    def draw_optimum(self, optimum: pd.DataFrame) -> None:
        """Against a varied key that it lacks, it is a level line for each load."""
        x = self._x
        look: Any = {"color": "0.75", "linewidth": 4, "zorder": 1}
        if missing := {"load", *([x] if x in TRAFFIC else [])} - {*optimum}:
            raise InputError(f"optimum has no column {missing.pop()!r}")
        repeats = optimum.duplicated(list(optimum.filter([x, "load"]))).any()
        if x not in optimum and (repeats or x == "servers"):
            raise InputError(
                f"optimum must say which {x} each row is for: give a frame, whose rows are like "
                f"solution.to_dict() | {{{x!r}: ...}}"
            )
        if repeats:
            raise InputError("optimum has several rows for one point: draw one system at a time")
        # The best policy for the mean need not be the best for any other measure.
        label = "optimum" if self._y in BOUNDED else "policy of least mean"
        if x not in optimum and "system" in optimum:
            label += "\n" + as_label(f"({optimum['system'].iloc[0]})")
        parts = [optimum]
        if x not in TRAFFIC:
            wanted = optimum["load"].round(9).isin(self._results["load"].round(9))
            parts = [rows for _, rows in optimum[wanted].groupby("load")]
        if not parts:
            raise InputError("optimum has no row for any load of the results")
        for rows in parts:
            look["label"] = label if rows is parts[0] else None
            if x not in rows:
                self._axes.axhline(values(rows, self._y, "optimum").iloc[0], **look)
                continue
            rows = self._placed(rows)
            apart: Any = {"linestyle": "", "marker": "_", "markersize": 18, "markeredgewidth": 4}
            marks = {} if self._numeric and len(rows) > 1 else apart
            self._axes.plot(rows["_at"], values(rows, self._y, "optimum"), **look, **marks)

    def scale(self, logx: bool, logy: bool | None) -> None:
        axes, xs, ys = self._axes, self._results[self._x].dropna(), values(self._results, self._y)
        if logy is None:
            logy = self._y.endswith("mean_response_time") and ys.max() > 30 * ys.min() > 0
        if logx and not (self._numeric and xs.min() > 0):
            raise InputError(f"{self._x} is not always above 0, so it cannot have a log scale")
        if logy and ys.min() <= 0:
            raise InputError(f"{self._y} is not always above 0, so it cannot have a log scale")
        if logy:
            axes.set_yscale("log")
            _plain_ticks(axes.yaxis)
        if logx:
            doubling = (np.log2(xs.astype(float)) % 1 == 0).all()
            axes.set_xscale("log", base=2 if doubling else 10)
            _plain_ticks(axes.xaxis, one_two_five=not doubling)
        elif self._x == "load" and 0.985 < (highest := xs.max()) < 1:
            # Each further nine gets the same room, or heavy traffic would be a sliver.
            axes.set_xscale("function", functions=(_nines, lambda nines: 1 - 10.0**-nines))
            ticks = [0, 0.5, 0.8, 0.9, 0.96, 0.99, 0.999, 0.9999, 0.99999]
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xlim(max(1 - 1.2 * (1 - xs.min()), 0), 1 - 0.8 * (1 - highest))
        elif not self._numeric:
            axes.set_xmargin(0.15)
        elif (xs % 1 == 0).all():
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))

    def _is_level(self, rows: pd.DataFrame) -> bool:
        """A missing key does not apply to the system, but a missing measure is only unknown."""
        measured = self._x in HEADLINES or f"{self._x}_half_width" in rows
        return not measured and bool(rows[self._x].isna().all())

    def _placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """From left to right, with each row's place on the axis as `_at`."""
        rows = rows.dropna(subset=self._x)
        if self._numeric:
            return rows.assign(_at=rows[self._x].astype(float)).sort_values("_at")
        names = [as_label(text_of_key(each)) for each in rows[self._x]]
        axis: Any = self._axes.xaxis
        axis.update_units(names)
        return rows.assign(_at=axis.convert_units(names)).sort_values("_at")

    def _curve(self, name: str, rows: pd.DataFrame, index: int, exact: pd.DataFrame | None) -> None:
        axes, xs, ys = self._axes, rows["_at"], values(rows, self._y)
        style: dict[str, Any] = {"color": colour(index), "linewidth": 1.3}
        # Earlier markers are larger, so that a curve that lies under another still shows.
        marks: dict[str, Any] = style | {"linestyle": "", "markersize": 6.5 if index < 2 else 5.2}
        marks["marker"] = MARKERS[index % len(MARKERS)]
        joined: Any = {"linestyle": "-" if self._numeric else ""}
        axes.plot([], [], **marks | joined, label=as_label(name), gid=f"curve-{index}")

        known = None if exact is None else exact[exact["system"].isin(rows["system"])]
        if known is not None and self._x != "load":
            known = known.merge(rows[list({"system", "load", self._x})])
        if known is not None and len(known):
            known = self._placed(known)
            axes.plot(known["_at"], values(known, self._y, "exact"), **style)
            self._keys += ["exact", "simulated, 95%"]
        elif self._numeric:
            axes.plot(xs, ys, **style, linestyle="-" if exact is None else "--")
            self._keys += [] if exact is None else ["simulated only"]

        widths, doubtful = intervals(rows, self._y)
        if widths.notna().any():
            axes.errorbar(xs, ys, widths, fmt="none", capsize=2, **style)
        axes.plot(xs, ys, **marks)
        if doubtful.any():
            axes.plot(xs[doubtful], ys[doubtful], **marks, markerfacecolor="white")
            self._keys.append("imprecise")
        if (unstable := xs[rows["status"] == "unstable"]).size:
            taken = sum(str(line.get_gid()).startswith("unstable") for line in axes.lines)
            above: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False, "marker": "x"}
            height = np.full(unstable.size, 1.02 + 0.04 * taken)
            axes.plot(unstable, height, **marks | above, gid=f"unstable-{index}")
            axes.update_datalim([(unstable.min(), 1), (unstable.max(), 1)], updatey=False)
            self._keys.append("unstable")

    def _level(self, name: str, rows: pd.DataFrame, index: int) -> None:
        """A system that does not depend on x: a line across, in a band for its interval."""
        (widths, doubtful), value = intervals(rows, self._y), values(rows, self._y).iloc[0]
        status = "imprecise" if doubtful.iloc[0] else rows["status"].iloc[0]
        label = as_label(name if status == "ok" else f"{name} ({status})")
        style: Any = {"color": colour(index), "dashes": DASHES[1:][index % (len(DASHES) - 1)]}
        style |= {"label": label, "linewidth": 1.3, "gid": f"curve-{index}"}
        if np.isnan(value):
            self._axes.plot([], [], **style)[0].set(**_KEYS["unstable"])
            return
        self._axes.axhline(value, **style)
        if (width := widths.iloc[0]) > 0:
            self._axes.axhspan(value - width, value + width, color=colour(index), alpha=0.2, lw=0)

    def _bounds(self, name: str, rows: pd.DataFrame, index: int) -> None:
        if not np.isfinite(values(rows, "sharp_upper_bound")).any():
            return
        y, level = self._y, self._is_level(rows)
        rows = rows if level else self._placed(rows)
        shift = values(rows, "mean_response_time") - values(rows, y) if y == "delta" else 0
        scale = 1 - rows["load"] if y == "scaled_response_time" else 1
        lower = values(rows, "lower_bound").where(lambda bound: (bound > 0) | (y == "delta"))
        style: Any = {"color": colour(index), "linewidth": 1.3, "linestyle": ":"}
        for bound in (lower, values(rows, "sharp_upper_bound")):
            heights = (bound - shift) * scale
            if not level:
                self._axes.plot(rows["_at"], heights, marker="_", **style)
            elif heights.notna().all():
                self._axes.axhline(heights.iloc[0], **style)
        proven = rows["bounds_proven"].dropna().all()
        self._keys.append("bounds" if proven else f"bounds, unproven for\n{as_label(name)}")


def _renamed_as(exact: pd.DataFrame, systems: "pd.Series[str]") -> pd.DataFrame:
    """A study adds its varied keys to each name, but `solve` is given the system alone."""

    def name_in_study(name: str) -> str:
        found = [each for each in names if each.startswith(f"{name} (")]
        return found[0] if len(found) == 1 and name not in names else name

    names = set(map(str, systems))
    exact = exact.assign(system=exact["system"].map(name_in_study))
    if not exact["system"].isin(systems).any():
        example = f"such as {min(names)!r}"
        warnings.warn(f"no row of exact names a system in the results, {example}", stacklevel=5)
    return exact


def next_look(axes: Axes) -> int:
    return sum(str(line.get_gid()).startswith("curve") for line in axes.lines)


def title_of(column: str) -> str:
    if found := re.fullmatch(r"class_(\d+)_(\w+)", column):
        return f"{title_of(found[2])}, class {found[1]}"
    words = column.replace("_", " ").replace(".", " ")
    return _TITLES.get(column) or as_label(words.capitalize() if len(words) > 3 else words)


def _plain_ticks(axis: Axis, one_two_five: bool = True) -> None:
    """On a short logarithmic axis, 2, 5 and 10 are easier to read than powers."""
    low, high = axis.get_view_interval()
    if one_two_five and high < 1000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())


def _nines(load: Any) -> Any:
    return -np.log10(np.maximum(1 - load, 1e-12))
