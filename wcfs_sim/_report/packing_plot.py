"""A map of what a policy serves, for each pair of counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wcfs_sim._report.figures import OptionalPath, as_label, new_figure
from wcfs_sim._values import Ints

COLUMNS = 3
MOST_TICKS = 9


class Packings(NamedTuple):
    name: str
    load: float
    servers: int
    needs: tuple[int, ...]
    served: Ints
    """Indexed by the count of class 0, that of class 1, and the class."""


def draw_packings(panels: Sequence[Packings], path: OptionalPath) -> Figure:
    """A packing is told by its jobs of the wider class, since the others take what is left."""
    columns, rows = min(len(panels), COLUMNS), -(-len(panels) // COLUMNS)
    with new_figure(path, 5.6 * columns, 4.2 * rows) as figure:
        for place, (name, load, servers, needs, served) in enumerate(panels, start=1):
            axes, wide = figure.add_subplot(rows, columns, place), int(needs[1] >= needs[0])
            most = servers // needs[wide]
            cells = np.ma.masked_where(served.sum(axis=2) == 0, served[:, :, wide]).T
            edges = (np.arange(length + 1) - 0.5 for length in served.shape[:2])
            colours = colormaps["cividis"].resampled(most + 1)
            mesh = axes.pcolormesh(*edges, cells, cmap=colours, vmin=-0.5, vmax=most + 0.5)
            ticks, labels = range(0, most + 1, most // MOST_TICKS + 1), []
            for jobs in ticks:
                others = (servers - jobs * needs[wide]) // needs[1 - wide]
                labels.append(str((others, jobs) if wide else (jobs, others)))
            key = figure.colorbar(mesh, label="Places for (class 0, class 1)")
            key.set_ticks(ticks, labels=labels)
            axes.set_title(f"{as_label(name)}\nat load {load:g}", fontsize=10)
            for index, axis in enumerate((axes.xaxis, axes.yaxis)):
                axis.set_label_text(f"Jobs of class {index} (need {needs[index]})")
                axis.set_major_locator(MaxNLocator(integer=True))
    return figure
