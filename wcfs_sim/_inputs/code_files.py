"""Loads a policy, a system or a function named as "file.py:name"."""

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.own_modules import Neighbours
from wcfs_sim._systems.base import System
from wcfs_sim.policies._interface import Policy


def names_a_file(reference: object) -> bool:
    return isinstance(reference, str) and (":" in reference or reference.strip().endswith(".py"))


class PolicyFiles:
    """Runs each file once. Paths start from `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def load(self, reference: str) -> Policy | type[Policy]:
        """A subclass of Policy, or an instance of one."""
        policy: Policy | type[Policy] = self._find(
            reference,
            "policy",
            "subclass of wcfs.Policy",
            lambda value: isinstance(value, Policy) or _extends(value, Policy),
        )
        return policy

    def load_system(self, reference: str) -> type[System]:
        """A subclass of System."""
        system: type[System] = self._find(
            reference, "system", "subclass of wcfs.System", lambda value: _extends(value, System)
        )
        return system

    def load_function(self, reference: str, kind: str) -> Callable[..., Any]:
        function: Callable[..., Any] = self._find(
            reference, kind, "function", lambda x: callable(x) and not isinstance(x, type)
        )
        return function

    def _find(self, reference: str, kind: str, what: str, fits: Callable[[object], bool]) -> Any:
        file, _, name = (part.strip() for part in reference.rpartition(":"))
        if not file or not name.isidentifier():
            form = "function" if what == "function" else "ClassName"
            raise InputError(f'write the {kind} as "file.py:{form}", not {reference!r}')
        path = self._folder / file
        if path not in self._modules:
            self._modules[path] = _run(path, kind)
        found = {key: value for key, value in vars(self._modules[path]).items() if fits(value)}
        if name not in found:
            raise unknown(f"{what} in {path}:", name, found)
        return found[name]


def _extends(value: object, base: type) -> bool:
    return isinstance(value, type) and issubclass(value, base)


def _run(path: Path, kind: str) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {kind} file {path}: {error.strerror}") from None
    neighbours = Neighbours.in_folder(path.parent.resolve())
    # The same name at every run, since a logger may be called after it.
    module = ModuleType(f"wcfs_file_{path.stem.replace('.', '_')}")
    vars(module).update(__file__=str(path), __builtins__=neighbours.builtins)
    with neighbours.in_front():
        sys.modules[module.__name__] = module  # A dataclass looks for its module there.
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            where = f", line {lines[-1]}" if lines else ""
            raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from error
        finally:
            sys.modules.pop(module.__name__, None)
    return module
