"""Tables whose cells already have types: pandas frames and Parquet files."""

from collections.abc import Mapping

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import choose
from wcfs_sim._inputs.logs.table import Source, Table, check_rows
from wcfs_sim._inputs.text import MAX_BYTES


def read_frame(
    frame: pd.DataFrame, mapping: Mapping[str, str], name: str = "the frame", format: str = "frame"
) -> Table:
    check_rows(len(frame), name)
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = choose([str(label) for label in frame.columns], mapping, name)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    cells = {field: frame.iloc[:, column.position] for field, column in columns.items()}
    return Table(name, format, columns, pd.DataFrame(cells))


def read_parquet(source: Source) -> Table | None:
    if not source.data.startswith(b"PAR1"):
        return None
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name}: reading Parquet needs pyarrow. Run: pip install '.[parquet]'"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(source.data))
        check_rows(file.metadata.num_rows, source.name)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > MAX_BYTES:
            raise InputError(
                f"{source.name}: unpacks to more than the limit of {MAX_BYTES:,} bytes. "
                "Use a part of it."
            )
        header = file.schema_arrow.names
        chosen = choose(header, source.mapping, source.name).values()
        wanted = sorted({header[column.position] for column in chosen})
        frame = file.read(wanted).to_pandas(ignore_metadata=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{source.name}: the Parquet data is damaged ({error}). Copy it again."
        ) from None
    return read_frame(frame, source.mapping, source.name, "parquet")
