"""What only Python can put in an experiment, turned into what a file or a bag can hold."""

import re
from collections.abc import Mapping
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.experiment import DEFAULT_TYPES
from tank_control.settings import plain


def without_objects(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, type]]:
    """A document, or changes by dotted key, as plain values; and the classes that it held, by import path.

    A class becomes its import path, a linear system the settings of `linear`, and a complex number a pair.
    """
    document = {}
    classes = {}
    for key, value in plain(values).items():
        section = str(key).removesuffix(".type")
        own = value if isinstance(value, dict) else {"type": value}
        kind = own.get("type")
        if section in DEFAULT_TYPES and isinstance(kind, type):
            name = _import_path(kind)
            classes[name] = kind
            document[section] = {**own, "type": name}
        elif section == "controller" and hasattr(kind, "dt"):
            document[section] = {**own, **_linear_settings(kind)}
        else:
            document[key] = value
    return _without_complex(document), classes


def _import_path(kind: type) -> str:
    module = re.sub(r"[^\w.]", "_", kind.__module__)
    return f"{module}:{kind.__name__}"


def _linear_settings(system: Any) -> dict[str, Any]:
    """Of a python-control or SciPy system, which is known by its attributes so that neither has to be imported."""
    if system.dt is True:
        raise InputError("is a sampled system with no period (dt=True). Give it the experiment's.", key="controller")
    if all(hasattr(system, key) for key in "ABCD"):
        settings = {key: getattr(system, key) for key in "ABCD"}
    elif hasattr(system, "num") and hasattr(system, "den"):
        settings = {"numerator": system.num, "denominator": system.den}
    else:
        cause = f"is a {type(system).__name__}, but must be a linear system in state space or a transfer function."
        raise InputError(cause, key="controller")
    if system.dt:
        settings["period"] = system.dt
    return {"type": "linear", **plain(settings)}


def _without_complex(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_complex(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_complex(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag] if value.imag else value.real
    return value
