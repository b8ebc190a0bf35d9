"""Rules that keep the code easy to find one's way in."""

import re
from collections import Counter
from dataclasses import fields

from commands import ROOT

import wcfs_sim as wcfs
from wcfs_sim._measures import MEASURES


def test_no_two_classes_share_a_name():
    folders = [ROOT / name for name in ("wcfs_sim", "models", "accelerate")]
    files = {
        path.resolve()
        for folder in folders
        for suffix in ("py", "pyx")
        for path in folder.rglob(f"*.{suffix}")
    }
    declared = re.compile(r"^(?:cdef )?class _?(\w+)", re.MULTILINE)
    names = Counter(name for path in files for name in declared.findall(path.read_text()))
    assert len(names) > 100
    assert [name for name, uses in names.items() if uses > 1] == []


def test_no_test_module_imports_another():
    imports = re.compile(r"^\s*(?:from|import) \S*\btest_\w+", re.MULTILINE)
    assert [x.name for x in ROOT.glob("tests/**/*.py") if imports.search(x.read_text())] == []


def test_every_measure_is_a_documented_field_of_a_result():
    assert MEASURES.keys() <= {each.name for each in fields(wcfs.Result)}
    assert [name for name in MEASURES if f"  {name}: " not in wcfs.Result.__doc__] == []
