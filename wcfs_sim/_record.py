"""The base of the results that users get back."""

import math
from dataclasses import dataclass, fields
from html import escape
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Record:
    """Named values, which print as a small table in a terminal or a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """One flat row."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def _shown(self) -> dict[str, str]:
        row = self.to_dict().items()
        return {name: text_of(value) for name, value in row if value is not None and value != ""}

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


def text_of(value: object, half_width: float | None = None) -> str:
    """A value for people to read, with no more digits than its error bar supports."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if not half_width or half_width < 1e-9 * abs(value):
        return f"{value:.7g}" if abs(value) < 1e7 else f"{value:,.0f}"
    decimals = min(max(1 - math.floor(math.log10(half_width)), 0), 12)
    return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
