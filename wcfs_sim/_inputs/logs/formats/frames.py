"""pandas frames, whose cells have types already."""

import pandas as pd

from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import BATCH, RawTable


def read_frame(frame: pd.DataFrame, source: Source) -> RawTable:
    source.check_rows(len(frame))
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    table = RawTable(source, "frame", [str(label) for label in frame.columns], place="row")
    wanted = sorted(set(table.positions.values()))
    parts = (frame.iloc[start : start + BATCH, wanted] for start in range(0, len(frame), BATCH))
    return table.with_frames(part.set_axis(wanted, axis="columns") for part in parts)
