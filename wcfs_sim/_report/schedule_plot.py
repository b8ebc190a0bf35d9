"""A picture of a short schedule."""

from collections import defaultdict
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wcfs_sim._report.figures import OptionalPath, as_label, colour, new_figure


def draw_schedule(
    stretches: pd.DataFrame, jobs: pd.DataFrame, title: str, unit: str, path: OptionalPath
) -> Figure:
    """Rows of `stretches` are (job, start, end, rate); those of `jobs`, as unpacked below."""
    count, ends = len(jobs), stretches.groupby("job")["end"].max().to_dict()
    latest = max(*ends.values(), *jobs["left"].dropna(), *jobs["arrival"], jobs["arrival"].min())
    with new_figure(path, height=3.4 + 0.2 * count) as figure:
        shares, lives = figure.subplots(2, sharex=True, height_ratios=[2.4, 0.4 + 0.2 * count])
        stacked: dict[float, float] = defaultdict(float)
        for job, start, end, height in stretches.itertuples(index=False):
            bottom = stacked[start]
            stacked[start] += height
            look: dict[str, Any] = {"left": start, "color": colour(job)}
            shares.barh(bottom, end - start, height, align="edge", edgecolor="white", **look)
            lives.barh(job, end - start, 0.7, **look)
            if end - start > (latest - jobs["arrival"].min()) / 50:
                centre = (start + end) / 2, bottom + height / 2
                shares.text(*centre, str(job), ha="center", va="center", color="white")
        for job, arrival, need, left, outcome in jobs.itertuples(index=False):
            last = ends.get(job, latest) if outcome == "unfinished" else left
            lives.plot([arrival, last], [job, job], "|-", color="0.4", linewidth=0.8, zorder=0.9)
            words = [f"need {need}"] * (jobs["need"].nunique() > 1) + [outcome] * (
                outcome != "completed"
            )
            if words:
                lives.text(last, job, f"  {', '.join(words)}", va="center", fontsize=8, color="0.4")
        shares.set(title=as_label(title), ylabel=unit)
        lives.set(xlabel="Time", ylabel="Job", yticks=range(count), ylim=(count - 0.4, -0.6))
    return figure
