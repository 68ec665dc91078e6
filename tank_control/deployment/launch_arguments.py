"""The arguments of a launch file, which all come as text. It needs no ROS."""

import os
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.deployment import COMPUTING
from tank_control.experiments.experiment import ExperimentFile
from tank_control.files.documents import parse_yaml

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")
_PUSHED_NAMESPACE = "ros_namespace"  # where PushRosNamespace leaves it
_NOT_SETTINGS = ("format", "description")  # keys of a file, and likely names of a parent's arguments


class Arguments:
    """`changes` are those that name settings, such as `controller.horizon:=20`.

    A launch file that includes ours passes on all of its own. So a plain name that looks misspelt, or whose value
    cannot be that setting, is left out and explained in `notes`.
    """

    def __init__(self, given: Mapping[str, Any], defaults: Mapping[str, str | None]) -> None:
        """`given` are the launch configurations before ours are declared, with their `defaults`."""
        self._given = given
        self._defaults = defaults
        self.changes: dict[str, Any] = {}
        self.notes: list[str] = []
        sections = [name for name in ExperimentFile.fields() if name not in _NOT_SETTINGS]
        for key, text in given.items():
            if key.partition(".")[0] in sections:
                self._take_setting(key, text)
            elif key not in (*defaults, _PUSHED_NAMESPACE):
                self._check_spelling(key, sections)

    def _take_setting(self, key: str, text: str) -> None:
        try:
            value = parse_yaml(text)
        except InputError as error:
            raise error.within(key=key, source="launch argument") from None
        if "." in key or _can_be_whole(key, value):
            self.changes[key] = value
        else:
            self.notes.append(f'The argument "{key}:={text}" is no setting of this rig, and is ignored.')

    def _check_spelling(self, key: str, sections: Collection[str]) -> None:
        name, dot, _ = key.partition(".")
        if dot:
            if close := get_close_matches(name, sections, 1, 0.75):
                raise InputError(f'is not a known key. Did you mean "{close[0]}"?', key=key)
        elif close := get_close_matches(name, [*sections, *self._defaults], 1, 0.75):
            self.notes.append(f'The argument "{key}" is ignored. Did you mean "{close[0]}"?')

    def __getitem__(self, name: str) -> str:
        """Its text. A shell leaves the ~ of `record:=~/bag` as it is."""
        text: str = self._given.get(name, self._defaults[name])
        return os.path.expanduser(text)  # noqa: PTH111 (it need not be a path)

    def explicit(self, name: str) -> str | None:
        """Its text if it was given, for an argument whose default must not hide a parameter file's value."""
        return (self[name] or None) if name in self._given else None

    def path(self, name: str) -> Path | None:
        """None if it is empty."""
        return Path(self[name]) if self[name] else None

    def number(self, name: str) -> int:
        """A whole number."""
        if not self[name].isdecimal():
            raise InputError(f'is "{self[name]}", but must be a whole number.', key=name)
        return int(self[name])

    def is_on(self, name: str) -> bool:
        """Whether it is true."""
        if (truth := _TRUTHS.get(self[name].lower())) is None:
            raise InputError(f'is "{self[name]}", but must be true or false.', key=name)
        return truth

    @property
    def pushed_namespace(self) -> str:
        """The namespace that an including file has pushed, or ""."""
        return str(self._given.get(_PUSHED_NAMESPACE) or "").rstrip("/")

    @property
    def namespace(self) -> str:
        """The argument `namespace`. A relative one nests in the pushed one."""
        own = self["namespace"]
        return own if own.startswith("/") else f"{self.pushed_namespace}/{own}"

    @property
    def clock_parameters(self) -> dict[str, bool]:
        """For every node. What was not given is left to a parameter file, or to a parent's `SetParameter`."""
        parameters = {}
        if "publish_clock" in self._defaults and self.is_on("publish_clock"):
            parameters = {"publish_clock": True, "use_sim_time": True}
        if self.explicit("use_sim_time"):
            parameters["use_sim_time"] = self.is_on("use_sim_time")
        return parameters

    @property
    def ros_arguments(self) -> list[str]:
        """For every node's command line."""
        level = self.explicit("log_level")
        if level is None:
            return []
        if level.rpartition(":=")[2].lower() not in _LOG_LEVELS:
            raise InputError(f'is "{level}", but must be one of {", ".join(_LOG_LEVELS)}.', key="log_level")
        return ["--log-level", level]


def _can_be_whole(key: str, value: Any) -> bool:
    """Whether `value` has the form of a whole section, as `simulation:=true` has not."""
    if isinstance(value, bool):
        return False
    if key in ("period", "duration"):
        return True
    return isinstance(value, dict) or (key in ("rig", *COMPUTING) and isinstance(value, str))
