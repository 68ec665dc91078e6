"""The arguments of a launch file, which all come as text. It needs no ROS."""

import os
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path

from tank_control.errors import InputError
from tank_control.experiments.experiment import ExperimentFile
from tank_control.experiments.overrides import parse_assignments

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


class Arguments:
    """`changes` are those that name settings, such as `controller.horizon:=20`.

    A launch file that includes ours passes on all of its own, so a plain name that looks misspelt is only a doubt.
    """

    def __init__(self, given: Mapping[str, str], declared: Collection[str]) -> None:
        self._given, sections = given, ExperimentFile.fields()
        self.doubts: list[str] = []
        for key in given:
            name, dot, _ = key.partition(".")
            known = [*sections, *(() if dot else declared)]
            if name not in known and (close := get_close_matches(name, known, 1, 0.6 if dot else 0.75)):
                if dot:
                    raise InputError(f'is not a known key. Did you mean "{close[0]}"?', key=key)
                self.doubts.append(f'The argument "{key}" is ignored. Did you mean "{close[0]}"?')
        self.changes = parse_assignments(
            f"{key}={text}" for key, text in given.items() if key.partition(".")[0] in sections
        )

    def __getitem__(self, name: str) -> str:
        """Its text. A shell leaves the ~ of `record:=~/bag` as it is."""
        return os.path.expanduser(self._given[name])  # noqa: PTH111 (it need not be a path)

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
