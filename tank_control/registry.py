"""The types that a section of an experiment can choose from. Each is imported only when chosen."""

import importlib
import inspect
import re
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from tank_control.errors import InputError, suggest

_T = TypeVar("_T")


class Registry(Generic[_T]):
    """Subclasses of `base` by name. `types` gives each as "module:Class" within `package`."""

    def __init__(self, base: type[_T], package: str, types: Mapping[str, str]) -> None:
        self.base = base
        self.names = tuple(types)
        self._paths = {name: f"{package}.{path}" for name, path in types.items()}

    def find(self, name: str, trusted: Collection[str] = (), folder: Path = Path()) -> type[_T]:
        """The class of a built-in type, or a user's own "module:Class" if it is among the `trusted`.

        Importing runs code, so only a user's own file or flag makes a name trusted. Their module may be
        installed, in `folder`, or in the working directory.
        """
        if name in self._paths:
            module, _, attribute = self._paths[name].partition(":")
            found: type[_T] = getattr(importlib.import_module(module), attribute)
            return found
        if not re.fullmatch(r"\w+(\.\w+)*:\w+", name):
            raise InputError(f'"{name}" is not a known type. {suggest(name, self.names)}', key="type")
        if name not in trusted:
            raise InputError(
                f'"{name}" is an import path, which is taken only from your own file or flag, never from a bag or '
                "the network. Give it there if you trust that code.",
                key="type",
            )
        return self._import(name, folder)

    def _import(self, name: str, folder: Path) -> type[_T]:
        module, _, attribute = name.partition(":")
        # Appended, so that a stray file there cannot hide an installed package.
        sys.path.extend(
            path for path in dict.fromkeys((str(folder.resolve()), str(Path.cwd()))) if path not in sys.path
        )
        importlib.invalidate_caches()
        try:
            found = getattr(importlib.import_module(module), attribute)
        except Exception as error:  # whatever the user's code raises
            mend = "Install the module, or put it beside the experiment file."
            raise InputError(f'cannot load "{name}": {type(error).__name__}: {error}. {mend}', key="type") from None
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(f'"{name}" must be a subclass of tank_control.{self.base.__name__}.', key="type")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(vars(found)["__abstractmethods__"]))
            raise InputError(f'"{name}" does not define {missing}. Add it.', key="type")
        return found
