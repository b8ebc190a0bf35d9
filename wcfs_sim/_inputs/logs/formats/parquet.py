"""Parquet files, through Arrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import BATCH, RawTable
from wcfs_sim._inputs.text import MAX_BYTES, first_bytes

NAME = "Parquet"


def read(source: Source) -> RawTable | None:
    if first_bytes(source.file, 4) != b"PAR1":
        return None
    with _arrow(source) as parquet:
        file = parquet.ParquetFile(source.file, pre_buffer=False, buffer_size=2**16)
    source.check_rows(file.metadata.num_rows)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MAX_BYTES:
        raise InputError(
            f"{source.name}: unpacks to more than the limit of {MAX_BYTES:,} bytes. "
            "Use a part of it."
        )
    table = RawTable(source, "parquet", file.schema_arrow.names, place="row")
    return table.with_frames(_frames(table, file))


def _frames(table: RawTable, file: Any) -> Iterator[pd.DataFrame]:
    wanted = {table.names[position]: position for position in table.positions.values()}
    with _arrow(table.source):
        for batch in file.iter_batches(BATCH, columns=list(wanted), use_threads=False):
            yield batch.to_pandas(ignore_metadata=True, use_threads=False).rename(columns=wanted)


@contextmanager
def _arrow(source: Source) -> Iterator[Any]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name}: reading Parquet needs pyarrow. Run: pip install '.[parquet]'"
        ) from None
    try:
        yield pyarrow.parquet
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{source.name}: the Parquet data is damaged ({error}). Copy it again."
        ) from None
