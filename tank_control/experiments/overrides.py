"""Dotted keys, such as `controller.horizon`: the names of settings in flags and ROS parameters."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from tank_control.errors import InputError
from tank_control.files.documents import MAX_DEPTH, parse_yaml


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` flags as a mapping. Each value is YAML."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.removesuffix(":").strip()  # ros2 launch spells it KEY:=VALUE
        if not equals or not key:
            raise InputError(f'"{assignment}" is not KEY=VALUE, as in controller.horizon=20.', source="--set")
        try:
            changes[key] = parse_yaml(text)
        except InputError as error:
            raise error.within(key=key, source="--set") from None
    return changes


def assign(document: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of `document` with `value` at the dotted `key`. None removes the key; `steps[1]` indexes a list."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if not all(parts) or len(parts) > MAX_DEPTH:
        raise InputError("is not a key. Write one as in controller.horizon.", key=key[:200])
    changed: dict[str, Any] = _assign(document, parts, value, key)
    return changed


def _assign(holder: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    name, *rest = parts
    if isinstance(holder, list):
        if not (name.isascii() and name.isdigit() and int(name) < len(holder)):
            raise InputError(f'"{name}" must be a place in a list of {len(holder)}, counted from 0.', key=key)
        return [_assign(item, rest, value, key) if at == int(name) else item for at, item in enumerate(holder)]
    if holder is not None and not isinstance(holder, dict):
        raise InputError(f'"{name}" cannot be set, because what it would belong to is a single value.', key=key)
    changed = dict(holder or {})
    if value is None and not rest and name in changed:
        del changed[name]
    else:
        changed[name] = _assign(changed.get(name), rest, value, key)
    return changed


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys."""
    flat = {}
    for name, value in values.items():
        key = f"{prefix}.{name}" if prefix else name
        flat.update(flatten(value, key) if isinstance(value, Mapping) and value else {key: value})
    return flat
