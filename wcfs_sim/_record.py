"""The base of the results that users get back."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

from wcfs_sim._measures import UNSERVED_COLUMNS, USUALLY_ZERO, WAIT_COLUMNS

HEADLINES = ("mean_response_time", "scaled_response_time", "delta", "difference")
"""The values that `half_width` belongs to."""
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""All but the line feed, with the marks that reorder text and the surrogates of stray bytes."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """Named values, which print as a small table in a terminal or a notebook."""

    # Printed, but no column, since a user's study may vary a key of that name.
    _mean_duration: float | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The values by name, as one flat row for a table, CSV or JSON."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def _shown(self) -> dict[str, str]:
        row = self.to_dict()
        texts = {name: cell_text(row, name) for name in row if not name.endswith("half_width")}
        texts["mean duration"] = text_of(self._mean_duration)
        hidden = [name for name in USUALLY_ZERO if not row.get(name)]
        return {name: text for name, text in texts.items() if text and name not in hidden}

    def __str__(self) -> str:
        shown = self._shown()
        width = max(map(len, shown))
        return "\n".join(f"{name:<{width}}  {text}" for name, text in shown.items())

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{name}</th><td class='tex2jax_ignore'>{escape(text)}</td></tr>"
            for name, text in self._shown().items()
        )
        return f"<table>{''.join(rows)}</table>"


def in_released_order(row: dict[str, Any]) -> dict[str, Any]:
    """With the newest columns last, so that the older ones stay put."""
    newer = (*UNSERVED_COLUMNS, *WAIT_COLUMNS)
    return dict(sorted(row.items(), key=lambda each: each[0].startswith(newer)))


def printable(text: str) -> str:
    """Control characters in a name are shown, so that they cannot drive the terminal."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def text_of(value: object, half_width: float | None = None) -> str:
    """A value for people to read, with no more digits than its error bar supports."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return "" if value is None else printable(str(value)).replace("\n", r"\n")
    if half_width == math.inf:
        return f"{float(f'{value:.3g}'):g} ± ?"
    if not half_width or half_width < 1e-9 * abs(value):
        return f"{value:,.0f}" if 1e7 <= abs(value) < 1e15 else f"{value:.7g}"
    decimals = max(1 - math.floor(math.log10(float(f"{half_width:.2g}"))), 0)
    if decimals > 12 or abs(value) >= 1e15:
        digits = math.ceil(math.log10(max(abs(value) / half_width, 1))) + 1
        return f"{value:.{digits}e} ± {half_width:.1e}"
    return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"


def half_width_of(row: Mapping[str, Any], key: str) -> float | None:
    """None for a value with no error, and infinite if the error is unknown."""
    width_key = "half_width" if key in HEADLINES and "half_width" in row else f"{key}_half_width"
    if width_key not in row or row["load"] is None:  # A list of jobs has no error.
        return None
    width = finite(row[width_key])
    scale = 1 - row["load"] if key == "scaled_response_time" else 1
    return math.inf if width is None else width * scale


def shown_value(row: Mapping[str, Any], key: str) -> Any:
    """No time is negative, so a lower bound below 0 says no more than 0 does."""
    value = row.get(key)
    return 0.0 if key.endswith("lower_bound") and isinstance(value, float) and value < 0 else value


def cell_text(row: Mapping[str, Any], key: str) -> str:
    """One value of a row, with its error bar, and marked if it is an unproven bound."""
    value = shown_value(row, key)
    if isinstance(value, float) and math.isnan(value):
        return ""
    text = text_of(value, half_width_of(row, key))
    unproven = key.endswith(("_bound", "bounds")) and row.get("bounds_proven") is False
    return f"{text} (unproven)" if text and unproven else text


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
