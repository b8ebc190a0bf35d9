"""Plots of a job log and of its replay."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wcfs_sim._report.figures import MARKERS, OptionalPath, as_label, colour, new_figure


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


def plot_replay(records: pd.DataFrame, notes: Sequence[str], path: OptionalPath) -> Figure:
    with new_figure(path, width=10, height=4.2) as figure:
        tails, means = figure.subplots(1, 2)
        for index, (policy, jobs) in enumerate(records.groupby("policy", sort=False)):
            survival = np.geomspace(1, 1 / len(jobs), 400)
            times = jobs["response_time"].quantile(1 - survival)
            label = as_label(policy) + (f"\n({notes[index]})" if notes[index] else "")
            tails.plot(times, survival, color=colour(index), label=label)
            # Doubling ranges of needs: a need with a handful of jobs would be mostly noise.
            ranges = jobs.groupby(2 ** np.ceil(np.log2(jobs["servers"])))["response_time"].mean()
            means.plot(ranges, color=colour(index), marker=MARKERS[index % len(MARKERS)])
        tails.set(
            xscale="log", yscale="log", xlabel="t (seconds)", ylabel="Share of jobs with T > t"
        )
        tails.legend(loc="lower left", fontsize=9)
        means.set_xscale("log", base=2)
        means.xaxis.set_major_formatter("{x:,g}")
        means.set(
            yscale="log", xlabel="Servers needed, up to", ylabel="Mean response time (seconds)"
        )
    return figure
