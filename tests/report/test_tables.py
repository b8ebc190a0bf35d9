"""Tables for people: in a terminal, in Markdown and in LaTeX."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from commands import DATA, PAPER, ROOT
from markdown_it import MarkdownIt

from wcfs_sim._report.tables import Table

NAMES = ["[a](b)", "*x* `y` _z_", r"a|b \| ~~c~~ $d$", "<b>&amp; 5% #1 {2} ^ -- -3"]
AWKWARD = Table(
    [{"system": name, "n": -1} for name in NAMES], {"system": "E[T](1)", "n": "n"}, NAMES
)


def from_markdown(text):
    """The rows of each table and the paragraphs, as an independent parser reads them."""
    page = ElementTree.fromstring(f"<x>{MarkdownIt('js-default').render(text)}</x>")
    rows = [[cell.text or "" for cell in row] for row in page.iter("tr")]
    return rows, [each.text for each in page.iter("p")]


@pytest.mark.slow
def test_the_demo_fits_80_columns_and_gives_its_note_once(cli):
    # Its widest rows are at this load.
    jobs = re.search(r"paper.toml --jobs (\S+)", (ROOT / "Makefile").read_text())[1]
    output = cli("run", PAPER, "--jobs", jobs, "--load", 0.99, "--workers", 1)[1]
    head, _, *rows, _, note = output.splitlines()
    assert max(map(len, output.splitlines())) <= 80
    assert head.split() == ["system", "load", "E[T]", "delta", "bounds", "note"]
    assert [row[-3:] for row in rows] == ["[1]"] * 6
    assert note.startswith("[1] only the overall mean")


def test_each_part_of_a_note_is_given_once():
    table = Table([{"n": n} for n in range(3)], {"n": "n"}, ["short; slow; why", "", "short"])
    lines = table.text(80, "-").splitlines()
    assert lines[2:] == ["0  [1,2]", "1", "2  [1]", "", "[1] short", "[2] slow; why"]


@pytest.mark.parametrize(
    ("key", "values", "shown"),
    [
        ("overhead", [None, 0.0], False),
        ("overhead", [0.0, 0.02], True),
        ("status", ["ok", "ok"], False),
        ("status", ["ok", "imprecise"], True),
    ],
)
def test_a_column_with_no_news_is_left_out(key, values, shown):
    table = Table([{"n": 1, key: value} for value in values], {"n": "n", key: key})
    assert (key in table.text(80, "-")) == shown


def test_numbers_line_up_on_their_points():
    pairs = [(2.25, 0.0012), (126.1, 0.0996)]
    rows = [{"load": 0.5, "delta": value, "half_width": width} for value, width in pairs]
    lines = Table(rows, {"delta": "delta"}).text(80, "-").splitlines()
    assert lines[2:] == ["  2.2500 ± 0.0012", "126.10   ± 0.10"]


def test_markdown_keeps_names_as_text():
    rows, notes = from_markdown(AWKWARD.markdown())
    assert [row[0] for row in rows] == ["E[T](1)", *NAMES]
    assert notes == [f"[{n}] {name}" for n, name in enumerate(NAMES, 1)]


def test_latex_keeps_names_as_text():
    rows = AWKWARD.latex().splitlines()[5:9]
    assert [row.split(" & ")[0].strip() for row in rows] == [
        "{}[a](b)",
        r"{}*x* \textasciigrave{}y\textasciigrave{} \_z\_",
        r"a$|$b \textbackslash{}$|$ \textasciitilde{}\textasciitilde{}c"
        r"\textasciitilde{}\textasciitilde{} \$d\$",
        r"$<$b$>$\&amp; 5\% \#1 \{2\} \textasciicircum{} -{}- $-$3",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no LaTeX here")
def test_latex_compiles(tmp_path):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "table.tex").write_text(f"{start}\n{AWKWARD.latex()}\n\\end{{document}}")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


LOG = [DATA / "logs/sacct-straggler.txt", "--servers", 64]
POINT = [PAPER, "--load", 0.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["run", *POINT, "--jobs", 100, "--workers", 1, "--details"],
        ["compare", *POINT, "--jobs", 100],
        ["bounds", *POINT],
        ["check", PAPER],
        ["replay", *LOG, "--servers", 128, "--by-need"],
        ["summarise", *LOG],
    ],
    ids=lambda command: command[0],
)
def test_every_format_has_the_same_table(command, cli):
    text, markdown, latex = (
        cli(*command, "--format", form)[1] for form in ("table", "markdown", "latex")
    )
    rows, notes = from_markdown(markdown)
    words = " ".join([*(cell for row in rows for cell in row), *notes]).split()
    assert len(rows) > 1
    assert sorted(words) == sorted(text.replace("─", "").split())
    assert latex.count(" \\\\\n") == len(rows)
    assert latex.count(r"\footnotesize") == len(notes)
