"""The types that a section of an experiment can choose from. Each is imported only when chosen."""

import importlib
import inspect
import re
from collections.abc import Collection, Mapping
from typing import Generic, TypeVar

from tank_control.errors import InputError, suggest
from tank_control.files.own_code import OwnCode

_T = TypeVar("_T")


def is_import_path(name: str) -> bool:
    """Whether a type is written as "module:Class"."""
    return re.fullmatch(r"\w+(\.\w+)*:\w+", name) is not None


class Registry(Generic[_T]):
    """Subclasses of `base` by name. `types` gives each as "module:Class" within `package`."""

    def __init__(self, base: type[_T], package: str, types: Mapping[str, str]) -> None:
        self.base = base
        self.names = tuple(types)
        self._paths = {name: f"{package}.{path}" for name, path in types.items()}

    def find(self, name: str, trusted: Collection[str] = (), code: OwnCode | None = None) -> type[_T]:
        """The class of a built-in type, or a user's own "module:Class" if it is among the `trusted`.

        Importing runs code, so only a user's own file or flag makes a name trusted. The module is looked for in the
        experiment's `code`.
        """
        if name in self._paths:
            module, _, attribute = self._paths[name].partition(":")
            found: type[_T] = getattr(importlib.import_module(module), attribute)
            return found
        if not is_import_path(name):
            raise InputError(f'"{name}" is not a known type. {suggest(name, self.names)}', key="type")
        if name not in trusted:
            raise InputError(
                f'"{name}" is an import path, which is taken only from your own file or flag, never from a bag or '
                "the network. Give it there if you trust that code.",
                key="type",
            )
        return self._import(name, code or OwnCode())

    def _import(self, name: str, code: OwnCode) -> type[_T]:
        module, _, attribute = name.partition(":")
        importlib.invalidate_caches()
        try:
            found = code.classes.get(name) or getattr(code.load(module), attribute)
        except Exception as error:  # whatever the user's code raises
            fix = "Install the module, or put it beside the experiment file."
            raise InputError(f'cannot load "{name}": {type(error).__name__}: {error}. {fix}', key="type") from None
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(f'"{name}" must be a subclass of tank_control.{self.base.__name__}.', key="type")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(vars(found)["__abstractmethods__"]))
            raise InputError(f'"{name}" does not define {missing}. Add it.', key="type")
        return found
