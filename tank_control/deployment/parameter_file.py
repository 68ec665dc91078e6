"""A ROS parameter file, read ahead of the nodes so that its mistakes are found before any starts. It needs no ROS."""

import logging
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.deployment import within
from tank_control.experiments.experiment import ExperimentFile
from tank_control.experiments.overrides import flatten
from tank_control.files.documents import read_document
from tank_control.ros.values import from_parameter

_log = logging.getLogger(__name__)
_MARK = "ros__parameters"
_WILDCARDS = {"**": "(/[^/]+)*", "*": "/[^/]+"}


@dataclass
class RigParameters:
    """What a parameter file has for one rig. A rig has one experiment, so any node's settings hold for all."""

    experiment: str = ""
    changes: dict[str, Any] = field(default_factory=dict)
    by_node: dict[str, dict[str, Any]] = field(default_factory=dict)  # the rest, such as QoS overrides


def read_parameter_file(path: Path, namespace: str, nodes: Collection[str]) -> RigParameters:
    """The parameters of the `nodes` in `namespace`. Where two entries match a node, the later one wins."""
    document = read_document(path)
    try:
        entries = list(_entries(document, ""))
        matched = {node: _matching(entries, within(namespace, node)) for node in nodes}
        if not any(matched.values()):
            _log.warning("%s has no parameters for the nodes of %s.", path, namespace)
        return _split(matched)
    except InputError as error:
        raise error.within(source=str(path)) from None


def _entries(document: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each pattern of node names, with its parameters by dotted key. A namespace may be a level of its own."""
    if not isinstance(document, dict):
        cause = f'is not under a node\'s "{_MARK}". Write the file as in: /**: {{{_MARK}: {{controller.horizon: 20}}}}'
        raise InputError(cause, key=pattern.lstrip("/"))
    for name, content in document.items():
        if name != _MARK:
            yield from _entries(content, f"{pattern}/{str(name).strip('/')}")
        elif pattern and isinstance(content, dict):
            yield pattern, flatten(content)
        else:
            raise InputError("must stand under a node's name or /**, and hold keys with values.", key=_MARK)


def _matching(entries: list[tuple[str, dict[str, Any]]], node: str) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for pattern, given in entries:
        words = [word for word in pattern.split("/") if word]
        if re.fullmatch("".join(_WILDCARDS.get(word) or f"/{re.escape(word)}" for word in words), node):
            parameters |= given
    return parameters


def _split(matched: dict[str, dict[str, Any]]) -> RigParameters:
    shared: dict[str, Any] = {}
    by_node: dict[str, dict[str, Any]] = {node: {} for node in matched}
    for node, parameters in matched.items():
        for key, value in parameters.items():
            if key == "experiment":
                setting = str(value)
            elif key.partition(".")[0] in ExperimentFile.fields():
                setting = _read_setting(key, value)
            else:
                by_node[node][key] = value
                continue
            if shared.setdefault(key, setting) != setting:
                raise InputError("differs between the nodes of one rig. Give it once.", key=key)
    return RigParameters(shared.pop("experiment", ""), shared, by_node)


def _read_setting(key: str, value: Any) -> Any:
    try:
        return from_parameter(value)
    except InputError as error:
        raise error.within(key=key) from None
