"""What the files of all kinds of rig have in common: names, shares, links, sensors and outputs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from tank_control.errors import InputError, suggest
from tank_control.files.documents import FORMAT
from tank_control.settings import Settings, setting

MAX_PARTS = 200
MAX_NAME = 100


def _all_of_it(value: Any) -> Any:
    return {str(value): 1.0} if isinstance(value, (str, int)) else value


Shares = Annotated[dict[str, float], BeforeValidator(_all_of_it)]
"""Shares by name; a bare name gets all of it."""


class RigFile(Settings):
    """The keys of every rig file."""

    format: int = setting(FORMAT, "The version of the file format.")
    description: str | None = setting(None, "What the rig is, in a line.")
    sensors: list[str] | None = setting(None, "The measured tanks or zones. Default: all of them.")
    controlled: dict[str, float]

    def check_names(self, key: str, states: Collection[str], input_key: str, inputs: Collection[str]) -> None:
        """Refuse names that cannot be shown, and sensors or outputs that do not exist."""
        for section, names in ((key, states), (input_key, inputs)):
            if not 1 <= len(names) <= MAX_PARTS:
                raise InputError(f"has {len(names)} entries, but must have 1 to {MAX_PARTS}.", key=section)
            for name in names:
                if not name.strip() or not name.isprintable() or len(name) > MAX_NAME:
                    cause = f"{name[:MAX_NAME]!r} is not a name. Use 1 to {MAX_NAME} printable characters."
                    raise InputError(cause, key=section)
        for section, chosen in (("sensors", self.sensors), ("controlled", self.controlled)):
            if chosen is not None and not chosen:
                raise InputError(f"is empty. Name at least one of {', '.join(states)}.", key=section)
            check_known(chosen or (), states, section)


def check_known(names: Iterable[str], known: Collection[str], key: str) -> None:
    """Refuse a name that is unknown or given twice."""
    seen = set()
    for name in names:
        if name not in known:
            raise InputError(f'"{name}" is not in this rig. {suggest(name, known)}', key=key)
        if name in seen:
            raise InputError(f'"{name}" is repeated. Name it once.', key=key)
        seen.add(name)


def check_shares(shares: Mapping[str, float], known: Collection[str], key: str) -> None:
    """Refuse shares that name nothing or hand out more than there is."""
    check_known(shares, known, key)
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise InputError(f"the shares add up to {total:.6g}, which is above 1. Lower them.", key=key)


def check_links(links: Iterable[list[str]], known: Collection[str], key: str) -> None:
    """Refuse a pipe or wall that does not join two different parts."""
    for at, between in enumerate(links):
        if len(between) != 2:
            raise InputError("must name two, as in [first, second].", key=f"{key}[{at}].between")
        check_known(between, known, f"{key}[{at}].between")
