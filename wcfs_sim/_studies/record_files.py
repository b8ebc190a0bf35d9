"""Writes a study's records to one CSV or Parquet file, a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._execution.pieces import Point
from wcfs_sim._report.formats import as_cell
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import columns_of

Keep = Callable[[Point, dict[str, Any]], None]


@contextmanager
def record_file(path: Path | None, specs: Sequence[Spec]) -> Iterator[Keep | None]:
    """The file is opened at the first piece, so that a refused study leaves an old one alone."""
    if path is None:
        yield None
        return
    import pandas as pd

    is_parquet = _is_parquet(path)
    names = [
        "system",
        "load",
        "piece",
        *dict.fromkeys(x for spec in specs for x in columns_of(spec)),
    ]
    usual = {"outcome": "completed", "server": -1}
    writers: list[Any] = []

    def keep(point: Point, columns: dict[str, Any]) -> None:
        name = point.spec.name if is_parquet else as_cell(point.spec.name)
        frame = pd.DataFrame(usual | columns | {"system": name, "load": point.load})[names]
        if "outcome" in names and "outcome" not in columns:
            frame.loc[frame["completion"].isna(), "outcome"] = "unfinished"
        try:
            if is_parquet:
                _write_parquet(frame, path, writers, files)
            else:
                is_first = not writers
                writers[:] = writers or [
                    files.enter_context(path.open("w", encoding="utf-8", newline=""))
                ]
                frame.to_csv(writers[0], index=False, header=is_first, lineterminator="\n")
                writers[0].flush()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error

    with ExitStack() as files:
        yield keep


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"cannot save records as {path}: end its name in .csv or .parquet")
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.suffix.lower() == ".csv":
        return False
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow: install wcfs-sim with its [parquet] extra"
        ) from None
    return True


def _write_parquet(frame: Any, path: Path, writers: list[Any], files: ExitStack) -> None:
    import pyarrow.parquet

    table = pyarrow.Table.from_pandas(frame, preserve_index=False)
    if not writers:
        writers.append(files.enter_context(pyarrow.parquet.ParquetWriter(path, table.schema)))
    writers[0].write_table(table)
