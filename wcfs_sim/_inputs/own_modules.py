"""Tells the user's own modules from libraries, and keeps apart those that share a name.

Python has one table of modules, but two folders may each have a `helper.py`. So such code gets an
`__import__` of its own, through its `__builtins__`.
"""

import builtins
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_INSTALLED = [
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
]


def package_of(name: str) -> str:
    return name.partition(".")[0]


@cache
def is_users(place: str | None) -> bool:
    """Whether a module's file or folder is outside every installed library."""
    if place in (None, "built-in", "frozen"):
        return False
    path = Path(str(place))
    installed = {"site-packages", "dist-packages"}.intersection(path.parts)
    return not installed and not any(map(path.is_relative_to, _INSTALLED))


class OwnModules:
    """Code that runs with these `builtins` imports these `modules`, whatever Python has."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self}

    def __call__(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level:
            name = importlib.util.resolve_name("." * level + name, (globals or {})["__package__"])
        module = self.modules.get(name)
        if module and all(hasattr(module, member) for member in fromlist or ()):
            return module if fromlist else self.modules[package_of(name)]
        return self._import(name, fromlist or ())

    def _import(self, name: str, members: Sequence[str]) -> ModuleType:
        return self.modules.get(name) or builtins.__import__(name, fromlist=members)


class Neighbours(OwnModules):
    """The modules in one folder. A library of the same name comes first."""

    _by_folder: dict[Path, "Neighbours"] = {}
    _lock = threading.RLock()

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.sources: dict[Path, bytes] = {}
        self._folder = str(folder)
        self._owned: dict[str, bool] = {}
        self._in_front = False

    @classmethod
    def in_folder(cls, folder: Path) -> "Neighbours":
        """Those already imported from there, unless one has since been edited."""
        known = cls._by_folder.get(folder)
        if known is None or known._forget_if_edited():  # noqa: SLF001
            known = cls._by_folder[folder] = cls(folder)
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # For importlib, which goes round `__import__`.
        importlib.invalidate_caches()
        known._owned.clear()
        return known

    def _forget_if_edited(self) -> bool:
        if all(path.exists() and path.read_bytes() == was for path, was in self.sources.items()):
            return False
        for name, module in self.modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        return True

    @contextmanager
    def in_front(self) -> Iterator[None]:
        """Meanwhile, Python's own importing finds these modules and none of their namesakes."""
        with self._lock:
            if self._in_front:
                yield
                return
            namesakes = self._take_out()
            sys.modules.update(self.modules)
            sys.meta_path.insert(0, self)
            self._in_front = True
            try:
                yield
            finally:
                self._in_front = False
                sys.meta_path.remove(self)
                self.modules = self._take_out()
                # A script that imports the same file later must get the same module.
                shared = {name: each for name, each in self.modules.items() if self._is_usual(name)}
                sys.modules.update(shared | namesakes)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path or [self._folder]) if self._owns(name) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self)
        elif spec and spec.submodule_search_locations:
            # Or a folder with no __init__.py would merge with its namesakes.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def _import(self, name: str, members: Sequence[str]) -> ModuleType:
        if not self._owns(name):
            return builtins.__import__(name, fromlist=members)
        with self.in_front():
            return builtins.__import__(name, fromlist=members)

    def _take_out(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if self._owns(name)}

    def _owns(self, name: str) -> bool:
        package = package_of(name)
        if package not in self._owned:
            self._owned[package] = False  # Looking for a namesake comes back here.
            self._owned[package] = package in self.modules or self._should_own(package)
        return self._owned[package]

    def _should_own(self, package: str) -> bool:
        here = PathFinder.find_spec(package, [self._folder])
        if here is None or package == "__main__":
            return False
        if package in sys.modules:
            usual = getattr(sys.modules[package], "__spec__", None)
            if usual is None or _place(usual) == _place(here):
                return False  # The user imported it, and may have changed its settings.
        elif (usual := importlib.util.find_spec(package)) is None:
            return True
        if usual.origin is None:
            return _place(usual) is not None and is_users(_place(usual))
        return here.origin is not None and (usual.origin == here.origin or is_users(usual.origin))

    def _is_usual(self, name: str) -> bool:
        paths = None, [self._folder]
        usual, here = (PathFinder.find_spec(package_of(name), path) for path in paths)
        return _place(usual) == _place(here)


def _place(spec: ModuleSpec | None) -> str | None:
    place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    return str(Path(place).resolve()) if place else None


class _Loader(SourceFileLoader):
    """Reads the source itself: cached bytecode misses an edit made within the same second."""

    def __init__(self, name: str, path: str, neighbours: Neighbours) -> None:
        super().__init__(name, path)
        self._neighbours = neighbours

    def exec_module(self, module: ModuleType) -> None:
        source = self._neighbours.sources[Path(self.path)] = Path(self.path).read_bytes()
        vars(module)["__builtins__"] = self._neighbours.builtins
        exec(compile(source, self.path, "exec", dont_inherit=True), vars(module))
