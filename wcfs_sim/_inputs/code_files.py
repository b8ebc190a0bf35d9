"""Loads a policy named as "file.py:Class"."""

import sys
import traceback
import uuid
from pathlib import Path
from types import ModuleType

from wcfs_sim._errors import InputError, unknown
from wcfs_sim.policies._interface import Policy


def names_a_file(policy: object) -> bool:
    return isinstance(policy, str) and (":" in policy or policy.strip().endswith(".py"))


class PolicyFiles:
    """Runs each file once. Paths start from `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def load(self, reference: str) -> Policy | type[Policy]:
        file, _, name = (part.strip() for part in reference.rpartition(":"))
        if not file or not name.isidentifier():
            raise InputError(f'write the policy as "file.py:ClassName", not {reference!r}')
        path = self._folder / file
        if path not in self._modules:
            self._modules[path] = _run(path)
        found = {
            key: value
            for key, value in vars(self._modules[path]).items()
            if isinstance(value, Policy) or (isinstance(value, type) and issubclass(value, Policy))
        }
        if name not in found:
            raise unknown(f"subclass of wcfs.Policy in {path}:", name, found)
        return found[name]


def _run(path: Path) -> ModuleType:
    """The module is not left importable, so its classes travel to workers by value."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the policy file {path}: {error.strerror}") from None
    module = ModuleType(f"wcfs_policy_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if (folder := str(path.parent.resolve())) not in sys.path:
        sys.path.append(folder)  # So that it can import its neighbours, now or later.
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]
    return module
