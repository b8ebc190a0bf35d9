"""Runs the examples in the docs, and compares what they print with what the pages show.

Each page runs from its top, in a folder of its own. A `text` block straight after a `python` or
`sh` block is its standard output. CONTRIBUTING.md gives the whole convention. To write the present
outputs into the pages:

    WCFS_REFRESH=1 pytest tests/project/test_docs.py -k examples_print
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from commands import ROOT
from nbclient import NotebookClient

PAGES = [*ROOT.glob("README.md"), *ROOT.glob("CONTRIBUTING.md"), *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?P<marker>not run|save as|quoted from):? (?P<argument>[^>]*) -->\n)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```\n"
    r"(?:\n*```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
END = "<end of block>"
RUNNERS = {
    "python": ([sys.executable, "-c"], f"print({END!r})\n"),
    "sh": (["sh", "-ec"], f"echo '{END}'\n"),
}
"""For each language, the command that runs a script, and a line that marks the end of a block."""


def run_examples(text, folder):
    """Each block that is run, with what it printed."""
    blocks = list(BLOCK.finditer(text))
    for block in blocks:
        if block["marker"] == "save as":
            (folder / block["argument"]).write_text(block["code"])
    blocks = [each for each in blocks if not each["marker"] and each["language"] != "text"]
    assert {each["language"] for each in blocks} <= set(RUNNERS), "mark it `save as` or `not run`"

    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "120", "PYTHONIOENCODING": "utf-8"}
    environment["LOKY_MAX_CPU_COUNT"] = "1"  # Workers change no digit, and take seconds to start.
    printed = []
    for language, (command, end) in RUNNERS.items():
        if own := [each for each in blocks if each["language"] == language]:
            script = "".join(each["code"] + end for each in own)
            done = subprocess.run(
                [*command, script], cwd=folder, env=environment, capture_output=True
            )
            assert done.returncode == 0, done.stderr.decode()
            printed += zip(own, done.stdout.decode().split(f"{END}\n")[:-1], strict=True)
    return sorted(printed, key=lambda pair: pair[0].start())


def without_widths(output):
    """The padding of columns and the lengths of rules are not compared."""
    lines = output.strip("\n").splitlines()
    return "\n".join(re.sub("─+", "─", " ".join(line.split())) for line in lines)


def agrees(block, printed):
    """A command need not show its output, but Python that prints must. `...` is any text."""
    if block["shown"] is None:
        return block["language"] == "sh" or not printed
    pattern = ".*".join(map(re.escape, without_widths(block["shown"]).split("...")))
    return bool(re.fullmatch(pattern, without_widths(printed), re.DOTALL))


def refreshed(text, results):
    """The page with its outputs as they were printed. One with `...` stays while it agrees."""
    for block, printed in reversed(results):
        is_exact = block["shown"] is not None and "..." not in block["shown"]
        if is_exact or not agrees(block, printed):
            lines = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
            output = f"\n```text\n{lines}```\n" if lines else ""
            text = text[: block.end("code")] + "```\n" + output + text[block.end() :]
    return text


def differences(results):
    return [
        f"{block['code']}\nThe page shows:\n{block['shown'] or ''}\nIt printed:\n{printed}"
        for block, printed in results
        if not agrees(block, printed)
    ]


def name_of(page):
    return str(page.relative_to(ROOT).with_suffix("")).removeprefix("docs/")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_print_what_the_page_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text = page.read_text()
    results = run_examples(text, tmp_path)
    if os.environ.get("WCFS_REFRESH"):
        page.write_text(refreshed(text, results))
    elif found := differences(results):
        pytest.fail("\n".join([*found, "If that is right, run again with WCFS_REFRESH=1."]), False)


@pytest.mark.parametrize(
    ("code", "shown", "is_right"),
    [
        ("print('mean  1.25')", "mean 1.25", True),
        ("print('mean  1.25')", "mean 1.26", False),
        ("print('mean  1.25')", "mean 1.2", False),
        ("print('mean  1.25')", None, False),
        ("print(1); print(2)", "1", False),
        ("print(1); print(2)", "1 2", False),
        ("pass", "1", False),
        ("print('took 3 s')", "took ... s", True),
        ("print('took 3 s')", "took ... ms", False),
    ],
)
def test_a_wrong_output_is_caught_and_can_be_refreshed(code, shown, is_right, tmp_path):
    text = f"```python\nimport math\n```\n\n```python\n{code}\n```\n"
    text += f"\n```text\n{shown}\n```\n\nMore.\n" if shown else "\nMore.\n"
    results = run_examples(text, tmp_path)
    assert (not differences(results)) == is_right
    text = refreshed(text, results)
    assert text.endswith("```\n\nMore.\n")
    assert not differences(run_examples(text, tmp_path))


def test_a_command_is_held_to_its_output_and_its_exit_status(tmp_path):
    assert differences(run_examples("```sh\necho 1\n```\n\n```text\n2\n```\n", tmp_path))
    with pytest.raises(AssertionError):
        run_examples("```sh\nfalse\necho 1\n```\n", tmp_path)


def test_quoted_code_is_still_in_its_file():
    blocks = [block for page in PAGES for block in BLOCK.finditer(page.read_text())]
    for block in blocks:
        if block["marker"] == "quoted from":
            assert block["code"] in (ROOT / block["argument"]).read_text()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.slow
def test_the_notebook_runs_to_its_figure(tmp_path):
    notebook = nbformat.read(ROOT / "examples/idea-to-figure.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "image/png" in notebook.cells[-1].outputs[-1].data
    assert (tmp_path / "shortest-in-front.pdf").exists()
