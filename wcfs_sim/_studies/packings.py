"""What the best policy does, to be judged by eye."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._theory.exact import Solution
from wcfs_sim._theory.exact.best import Optimal
from wcfs_sim._values import listed
from wcfs_sim.policies._interface import SystemView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@explained
def plot_packings(
    best: Solution | Iterable[Solution], path: str | PathLike[str] | None = None
) -> Figure:
    """Draw which packing the best policy picks, for each pair of counts of two classes.

    Each axis covers the counts that occur all but a thousandth of the time.

    Args:
        best: What `optimal` returned for a system with two classes. A list gets a panel each.
        path: A file to save the figure in. Its suffix gives the format.

    Returns:
        The Matplotlib figure.
    """
    from wcfs_sim._report.packing_plot import Packings, draw_packings

    panels = []
    for each in listed("best", [best] if isinstance(best, Solution) else best):
        policy = getattr(each, "policy", None)
        if not isinstance(policy, Optimal) or len(policy.needs) != 2:
            raise InputError(
                "packings are plotted from `optimal`, for two classes at a load that is stable"
            )
        view = SystemView(policy.servers, (), policy.needs)
        first, second = (range(jobs + 2) for jobs in policy.usual_counts)
        served = np.array([[policy.serve((a, b), (0, 0), view) for b in second] for a in first])
        panels.append(Packings(each.system, each.load, policy.servers, policy.needs, served))
    return draw_packings(panels, path)
