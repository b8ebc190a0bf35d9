"""The frame of a run's records."""

from typing import Any

import numpy as np
import pandas as pd


class RecordFrame(pd.DataFrame):
    """NumPy sees its flags as numbers, so that programs for 0.2.0 can still compare two runs."""

    @property
    def _constructor(self) -> Any:
        return RecordFrame

    def to_numpy(self, dtype: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if dtype is None and {"b", "f"} <= {each.kind for each in self.dtypes} <= {*"bif"}:
            dtype = float
        return super().to_numpy(dtype, *arguments, **keywords)

    @property
    def values(self) -> Any:
        return self.to_numpy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.to_numpy(dtype, copy=bool(copy)))
