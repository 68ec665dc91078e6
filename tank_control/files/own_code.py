"""A user's own Python modules, imported for one experiment alone.

Python keeps one module of each name for the whole process, so two students' `student.py` would be taken for the same.
Here each experiment imports its own copy, named `student@1`, `student@2` and so on. Such a module has an `__import__`
of its own, so its `import` statements get the same experiment's helpers, at any time and on any thread.
"""

import ast
import builtins
import copy
import importlib
import importlib.util
import itertools
import logging
import os
import re
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import machinery
from pathlib import Path
from types import ModuleType
from typing import Any

_NEVER_OWN = ("__main__", "tank_control")
_LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
    (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
)
_PATH_AT_START = frozenset(sys.path)

_copy_numbers = itertools.count(1)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _File:
    """A module as it was when it was read."""

    path: str | None  # None for a package with no __init__.py
    source: bytes | None  # None for a compiled module
    package_folder: str | None


def _read(name: str, folders: Iterable[str]) -> _File | None:
    """The module of this name in the first of the folders that has it."""
    for folder in folders:
        spec = machinery.FileFinder(folder, *_LOADERS).find_spec(name)
        if spec is None:
            continue
        package_folder = next(iter(spec.submodule_search_locations or ()), None)
        if spec.origin is not None:
            is_source = isinstance(spec.loader, machinery.SourceFileLoader)
            return _File(spec.origin, Path(spec.origin).read_bytes() if is_source else None, package_folder)
        if package_folder and any(Path(package_folder).rglob("*.py")):
            return _File(None, b"", package_folder)
    return None


def _is_library_folder(folder: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(folder).parts)


def _is_installed(name: str) -> bool:
    """Whether a top-level module is of the standard library or of an installed package."""
    libraries = [folder for folder in sys.path if _is_library_folder(folder)]
    return name in sys.stdlib_module_names or machinery.PathFinder.find_spec(name, libraries) is not None


def _imported_names(name: str, file: _File) -> Iterator[str]:
    """Every module that a file may import, wherever in it the statement or the call of `import_module` stands."""
    package = name if file.package_folder else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(file.source or b"")):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from (str(argument.value) for argument in node.args[:1] if isinstance(argument, ast.Constant))


@dataclass
class _Sources:
    """Which modules are the user's own, and their text. Each file is read once, so a later edit does not show."""

    folder: str | None
    working_folder: str | None
    files: dict[str, _File] = field(default_factory=dict)

    def find(self, name: str, *, named: bool = False) -> _File | None:
        """The file of a module, or None if Python's own import is to find it.

        Only a module that the experiment has `named` may hide an installed one.
        """
        if name not in self.files:
            parent_name, _, last = name.rpartition(".")
            if parent_name:
                parent = self.find(parent_name, named=named)
                file = _read(last, [parent.package_folder]) if parent and parent.package_folder else None
            else:
                file = self._find_top_level(name, named)
            if file is None:
                return None
            self.files[name] = file
        return self.files[name]

    def _find_top_level(self, name: str, named: bool) -> _File | None:
        if name in _NEVER_OWN:
            return None
        if file := _read(name, self._folders_beside()):
            may_hide = named and file.path is not None
            return file if may_hide or not _is_installed(name) else None
        if self.working_folder is None or name in sys.modules or _is_installed(name):
            return None
        elsewhere = [folder for folder in sys.path if os.path.realpath(folder) != self.working_folder]
        spec = machinery.PathFinder.find_spec(name, elsewhere)
        return None if spec and spec.origin else _read(name, [self.working_folder])

    def _folders_beside(self) -> list[str]:
        """The experiment's folder, and those below it that its code has put on `sys.path`."""
        if self.folder is None:
            return []
        added = [Path(entry).resolve() for entry in sys.path if entry not in _PATH_AT_START]
        return [self.folder, *(str(entry) for entry in added if entry.is_relative_to(self.folder))]

    def warn_if_hidden(self, name: str) -> None:
        """Say so if a file beside the experiment has the name of an installed module."""
        if self.folder and name not in _NEVER_OWN and (path := Path(self.folder, f"{name}.py")).is_file():
            _log.warning('%s is not used: "import %s" gets the installed module. To use it, rename it.', path, name)

    def read_ahead(self, name: str) -> None:
        """Read a named module and all that it may import. A bad file is reported when it is imported."""
        with suppress(OSError):
            self.find(name, named=True)
        searched: set[str] = set()
        while waiting := self.files.keys() - searched:
            for module in waiting:
                searched.add(module)
                with suppress(OSError, SyntaxError, ValueError, RecursionError):
                    for imported in _imported_names(module, self.files[module]):
                        self.find(imported)


class _Importer:
    """Runs one copy of each of the user's modules."""

    def __init__(self, sources: _Sources) -> None:
        self._sources = sources
        self._suffix = f"@{next(_copy_numbers)}"
        self._modules: dict[str, ModuleType] = {}
        self._not_own: set[str] = set()
        self._lock = threading.RLock()
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(import_module=self.import_module, __getattr__=importlib.__getattribute__)

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        """`importlib.import_module`, for the user's code."""
        name = _plain_name(importlib.util.resolve_name(name, package))
        return self._load(name) if self._is_own(name) else importlib.import_module(name)

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,  # noqa: A002 (the names of the built-in's arguments)
        locals: Mapping[str, Any] | None = None,  # noqa: A002
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """`__import__`, for the user's code."""
        caller = globals or {}
        if level:
            name = _plain_name(importlib.util.resolve_name("." * level + name, caller.get("__package__")))
        top_level = name.partition(".")[0]
        # A student's control.py that says "import control" means the library.
        imports_itself = caller.get("__name__") == top_level + self._suffix and "__path__" not in caller
        if not self._is_own(name) or (imports_itself and _is_installed(top_level)):
            module = builtins.__import__(name, fromlist=fromlist or ())
            return self._importlib if module is importlib else module
        module = self._load(name)
        if not fromlist:
            return self._load(top_level)
        for member in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if not hasattr(module, member) and self._sources.find(f"{name}.{member}"):
                self._load(f"{name}.{member}")
        return module

    def _is_own(self, name: str) -> bool:
        top_level = name.partition(".")[0]
        if top_level in self._sources.files:
            return True
        if top_level in self._not_own:
            return False
        if self._sources.find(top_level):
            return True
        self._not_own.add(top_level)
        self._sources.warn_if_hidden(top_level)
        return False

    def _load(self, name: str) -> ModuleType:
        parent_name, _, last = name.rpartition(".")
        with self._lock:
            parent = self._load(parent_name) if parent_name else None
            if name not in self._modules:
                self._execute(name)
                if parent is not None:
                    setattr(parent, last, self._modules[name])
            return self._modules[name]

    def _execute(self, name: str) -> None:
        file = self._sources.find(name)
        if file is None:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if file.source is None:
            self._modules[name] = _load_compiled(name, file)
            return
        module = self._blank_module(name, file)
        # It is known before it runs, as Python's modules are: circular imports and dataclasses rely on that.
        self._modules[name] = module
        sys.modules[module.__name__] = module
        try:
            exec(compile(file.source, file.path or name, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[name]
            sys.modules.pop(module.__name__, None)
            raise

    def _blank_module(self, name: str, file: _File) -> ModuleType:
        top_level, dot, rest = name.partition(".")
        copy_name = f"{top_level}{self._suffix}{dot}{rest}"
        loader = machinery.SourceFileLoader(copy_name, file.path) if file.path else None
        spec = machinery.ModuleSpec(copy_name, loader, origin=file.path)
        spec.has_location = file.path is not None
        spec.submodule_search_locations = [file.package_folder] if file.package_folder else None
        module = importlib.util.module_from_spec(spec)
        vars(module)["__builtins__"] = self._builtins
        return module

    def release(self) -> None:
        """Let the modules be freed once nothing uses them."""
        for module in list(self._modules.values()):
            if self._suffix in module.__name__:
                sys.modules.pop(module.__name__, None)


def _plain_name(name: str) -> str:
    return re.sub(r"@\d+", "", name)


def _load_compiled(name: str, file: _File) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, file.path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class OwnCode:
    """The modules of one experiment: those in the `folder` of its file, and then those in the working directory.

    What is installed, or was imported by the program itself, comes before the working directory. A pickled copy
    carries the text that has been read, so a worker process runs the same code even where it lacks the files.
    """

    def __init__(self, folder: Path | None = None) -> None:
        working_folder = None
        with suppress(OSError):  # it may have been deleted
            working_folder = os.path.realpath(Path.cwd())
        self.__setstate__((_Sources(None if folder is None else os.path.realpath(folder), working_folder), {}))

    def __getstate__(self) -> tuple[_Sources, dict[str, type]]:
        return self._sources, self.classes

    def __setstate__(self, state: tuple[_Sources, dict[str, type]]) -> None:
        self._sources, self.classes = state  # the classes are those that a program gave as objects, by import path
        self._importer = _Importer(self._sources)
        weakref.finalize(self, self._importer.release).atexit = False

    def with_classes(self, classes: dict[str, type]) -> "OwnCode":
        """A copy in which these import paths stand for these classes."""
        if not classes:
            return self
        extended = copy.copy(self)
        extended.classes = self.classes | classes
        return extended

    def read(self, module: str) -> None:
        """Read a module and its helpers as they are now, and run none of them."""
        if module not in self._sources.files:
            self._sources.read_ahead(module)

    def load(self, module: str) -> ModuleType:
        """Import a module that the experiment names."""
        self.read(module)
        return self._importer.import_module(module)
