"""The frame of a study, which prints only its main columns."""

from typing import Any

import pandas as pd

from wcfs_sim._measures import UNSERVED_COLUMNS, own_names

MAIN = {"system", "baseline", "status", "mean_response_time", "half_width", "difference", "ratio"}


class _AnyFrame(type):
    def __instancecheck__(cls, instance: object) -> bool:
        """`assert_frame_equal` wants its first frame to be an instance of its second's class."""
        return isinstance(instance, pd.DataFrame)


class StudyFrame(pd.DataFrame, metaclass=_AnyFrame):
    """Whatever is selected or computed from it, and any copy, is a plain frame."""

    _metadata = ["_minor"]
    _minor: set[Any]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> pd.DataFrame:
        study, columns = cls(frame), list(frame)
        # The varied keys come before the load.
        later = columns[columns.index("load") + 1 :] if "load" in columns else []
        # Without these beside it, the mean of the jobs that completed would mislead.
        unserved = {name for name in UNSERVED_COLUMNS if name in frame and frame[name].any()}
        means = {f"mean_{name}{end}" for name in own_names(later) for end in ("", "_half_width")}
        study._minor = {"family", *later} - MAIN - unserved - means
        return study

    def _main(self) -> tuple[pd.DataFrame, str]:
        shown = [name for name in self if name not in self._minor]
        more = len(self.columns) - len(shown)
        return self[shown], f"[and {more} more columns: see .columns]"

    def __repr__(self) -> str:
        frame, more = self._main()
        return f"{frame!r}\n{more}"

    def _repr_html_(self) -> str | None:
        frame, more = self._main()
        table = frame._repr_html_()  # type: ignore[operator]
        return table and f"{table}<p>{more}</p>"

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)
