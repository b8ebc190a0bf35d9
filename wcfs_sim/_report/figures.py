"""The look that all plots share. Figures are made without pyplot, so no window or state leaks."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from wcfs_sim._errors import InputError
from wcfs_sim._record import printable
from wcfs_sim._report.files import write_atomically

OptionalPath: TypeAlias = str | PathLike[str] | None

FORMATS = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#6B6B6B", "#8C6D31"]
MARKERS = "osD^vP<*>h"
DASHES = [(), (5, 2), (6, 1.5, 1.5, 1.5), (2.5, 2), (11, 2), (5, 1.5, 1, 1.5, 1, 1.5)]
"""Markers or dashes tell the curves apart in greyscale."""

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "font.size": 10,
    "pdf.fonttype": 42,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show it even if pyplot was never imported."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def as_label(name: object) -> str:
    """A user's name as plain text: no mathematics, and never hidden from a legend."""
    text = printable(str(name)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def check_plot_path(path: OptionalPath) -> None:
    if path is not None and Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"cannot save a plot as {path}: end its name in {', '.join(FORMATS)}")


@contextmanager
def new_figure(path: OptionalPath, width: float = 7.5, height: float = 4.4) -> Iterator[Figure]:
    """A figure to draw on, saved afterwards if there is a path."""
    check_plot_path(path)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(width, height), layout="constrained")
        yield figure
        _save(figure, path)


@contextmanager
def axes_for(path: OptionalPath, given: Axes | None) -> Iterator[Axes]:
    """The user's axes, in the user's style, or else new ones. They get a legend, and are saved."""
    if given is None:
        with new_figure(path) as figure:
            axes = figure.subplots()
            yield axes
            add_legend(axes)
            # About a page's width, so that the type is not shrunk, unless the legend needs more.
            lines = "\n".join(axes.get_legend_handles_labels()[1]).split("\n")
            width, height = 5 + 0.08 * max(map(len, lines)), 0.7 + 0.22 * len(lines)
            figure.set_size_inches(max(width, 7.2), max(height, 3.8))
        return
    if not isinstance(given, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(given).__name__}")
    check_plot_path(path)
    yield given
    _fit_legend(given)
    _save(figure_of(given), path)


def _fit_legend(axes: Axes) -> None:
    """Within the axes if it covers no curve there, and otherwise below them."""
    look: Any = {"fontsize": "small", "handlelength": 3}
    axes.autoscale_view()
    box = axes.legend(**look).get_window_extent()
    curves = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    if any(each.intersects_bbox(box, filled=False) for each in curves if len(each)):
        columns = max(int(axes.get_window_extent().width // box.width), 1)
        below = axes.transAxes + ScaledTranslation(0, -0.45, figure_of(axes).dpi_scale_trans)
        place: Any = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below, "loc": "upper center"}
        axes.legend(**look, **place, ncols=columns, frameon=False)
        if figure_of(axes).get_layout_engine() is None:
            figure_of(axes).set_layout_engine("tight")


def add_legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=2.6)


def figure_of(axes: Axes) -> Figure:
    return axes.figure.figure  # The first may be a subfigure.


def _save(figure: Figure, path: OptionalPath) -> None:
    if path is not None:
        image = io.BytesIO()
        # Publishers refuse Matplotlib's default, Type 3 fonts.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=160)
        write_atomically(Path(path), image.getvalue())
