"""Tables for people to read: as plain text, Markdown or LaTeX."""

import html
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from textwrap import wrap
from typing import NamedTuple

from rich.cells import cell_len

from wcfs_sim._measures import USUALLY_ZERO
from wcfs_sim._record import cell_text, text_of
from wcfs_sim._report.formats import Rows

_LABELS = ("system", "load", "arrival_rate", "class", "policy", "servers")
"""Leading columns that say which row is which."""
_USUAL = {"status": "ok", **dict.fromkeys(USUALLY_ZERO, 0)}
"""A column with nothing but this is left out."""
_LATEX = str.maketrans(
    {each: rf"\{each}" for each in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "`": r"\textasciigrave{}"}
)


class Amount(str):
    """Text such as "2 h 5 min", which is set to the right as a number is."""


class TableColumn(NamedTuple):
    key: str
    heading: str
    cells: list[str]
    words: bool

    def padded(self, escape: Callable[[str], str] = str) -> list[str]:
        """The heading and the cells, all of one width."""
        texts = [escape(text) for text in (self.heading, *self.cells)]
        width = max(map(cell_len, texts))
        gaps = {text: " " * (width - cell_len(text)) for text in texts}
        return [text + gaps[text] if self.words else gaps[text] + text for text in texts]


class Table:
    """The columns under `headings` that say anything, and a footnote for each of the `notes`."""

    def __init__(self, rows: Rows, headings: Mapping[str, str], notes: Iterable[str] = ()) -> None:
        self.columns = [
            TableColumn(key, text_of(heading), cells, any(_is_words(row.get(key)) for row in rows))
            for key, heading in headings.items()
            if any(cells := [cell_text(row, key) for row in rows])
            and not (key in _USUAL and {row.get(key) for row in rows} <= {_USUAL[key], None})
        ]
        numbered = list(enumerate(_remarks(notes).items(), 1))
        self.footnotes = [f"[{n}] {text_of('; '.join(parts))}" for n, (_, parts) in numbered]
        marks = [[str(n) for n, (at, _) in numbered if row in at] for row in range(len(rows))]
        cells = [f"[{','.join(each)}]" if each else "" for each in marks]
        self.marks = [TableColumn("", "note", cells, words=True)] if numbered else []

    def text(self, room: float, rule: str) -> str:
        """As several tables if one would be wider than `room`. No number is folded or cut."""
        columns = [
            each if each.words else each._replace(cells=_on_the_point(each.cells))
            for each in self.columns
        ]
        labels = list(takewhile(lambda each: each.key in _LABELS, columns))
        blocks = [columns[: len(labels) + 1]]
        for column in columns[len(labels) + 1 :]:
            if cell_len(_lines([*blocks[-1], column, *self.marks], "  ")[0]) > room:
                blocks.append(labels.copy())
            blocks[-1].append(column)
        lines = []
        for block in blocks:
            head, *body = _lines(block + self.marks, "  ")
            lines += [head, rule * cell_len(head), *body, ""]
        for note in self.footnotes:
            lines += wrap(note, int(room), subsequent_indent="    ") if len(note) > room else [note]
        return "\n".join(map(str.rstrip, lines)).rstrip()

    def markdown(self) -> str:
        columns = self.columns + self.marks
        head, *body = _lines(columns, " | ", _markdown)
        rule = "|".join("---" if each.words else "--:" for each in columns)
        table = "\n".join([f"| {head} |", f"|{rule}|", *(f"| {line} |" for line in body)])
        return "\n\n".join([table, *map(_markdown, self.footnotes)])

    def latex(self) -> str:
        columns = self.columns + self.marks
        # The end of the row above would take a leading [ or * for its own.
        head, *body = (
            re.sub(r"^(?=\s*[*\[])", "{}", line) + r" \\" for line in _lines(columns, " & ", _latex)
        )
        sides = "".join("l" if each.words else "r" for each in columns)
        top = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
        notes = (
            rf"\par\smallskip{{\noindent\footnotesize {_latex(note)}\par}}"
            for note in self.footnotes
        )
        return "\n".join([*top, head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", *notes])


def _is_words(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, Amount)


def _remarks(notes: Iterable[str]) -> dict[frozenset[int], list[str]]:
    """The parts of the rows' notes, each once, by the rows that have them."""
    rows: dict[str, set[int]] = {}
    for row, note in enumerate(notes):
        for part in filter(None, note.split("; ")):
            rows.setdefault(part, set()).add(row)
    remarks: dict[frozenset[int], list[str]] = {}
    for part, found in rows.items():
        remarks.setdefault(frozenset(found), []).append(part)
    return remarks


def _lines(
    columns: Sequence[TableColumn], gap: str, escape: Callable[[str], str] = str
) -> list[str]:
    return [gap.join(line) for line in zip(*(each.padded(escape) for each in columns), strict=True)]


def _on_the_point(cells: list[str]) -> list[str]:
    """Line up the decimal points, on both sides of a "±" or a "to"."""
    found = [
        re.fullmatch(r"(-?[\d,]+)(\.\d+)?(?:( ± | to )(-?[\d,?]+)(\.\d+)?)?", c) for c in cells
    ]
    if not all(each or not cell for each, cell in zip(found, cells, strict=True)):
        return cells
    parts = [each.groups("") if each else ("",) * 5 for each in found]
    widths = [max(map(len, column)) for column in zip(*parts, strict=True)]
    return ["".join(map("{:{}{}}".format, each, "><<><", widths)) for each in parts]


def _markdown(text: str) -> str:
    # A bracket is harmless unless it could end the text of a link.
    return html.escape(re.sub(r"[\\`*_|~$]|\](?=[(\[:])", r"\\\g<0>", text), quote=False)


def _latex(text: str) -> str:
    text = re.sub(r"(?<!\S)-(?=\d)", "$-$", text.translate(_LATEX))
    return re.sub("-(?=-)", "-{}", text)  # Two hyphens would be set as a dash.
