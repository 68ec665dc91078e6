"""What the files of all kinds of rig have in common: names, shares, links, sensors and outputs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from tank_control.errors import InputError, suggest
from tank_control.files.documents import FORMAT
from tank_control.files.units import factor, quantity
from tank_control.settings import Settings, setting

MAX_PARTS = 200
MAX_NAME = 100


def _all_of_it(value: Any) -> Any:
    return {str(value): 1.0} if isinstance(value, (str, int)) else value


Shares = Annotated[dict[str, float], BeforeValidator(_all_of_it)]
"""Shares by name; a bare name gets all of it."""


class RigFile(Settings):
    """The keys of every rig file."""

    part_sections: ClassVar[tuple[str, ...]]  # the keys that hold parts by name, and tell the kinds of file apart

    format: int = setting(FORMAT, "The version of the file format.")
    description: str | None = setting(None, "What the rig is, in a line.")
    sensors: list[str] | None = setting(None, "The measured tanks, zones or states. Default: all of them.")
    delay: float = setting(0.0, "The dead time from an input to its effect, which designs allow for.", unit="s", ge=0)
    controlled: dict[str, float]

    def lag_names(self) -> dict[str, str]:
        """For each input with a time constant, the name of the state that this adds."""
        return {}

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


def read_in_own_unit(values: Any, default_unit: str, keys: Iterable[str], flow_unit: str = "") -> Any:
    """The keys of a pump, valve or heater, with those among `keys` read in its own `unit`.

    Its `gain` is in `flow_unit` for one unit of input, and may be written with or without that "per unit".
    Where the input is itself a flow, the gain may be left out.
    """
    if not isinstance(values, dict):
        return values
    values = dict(values)
    unit = str(values.get("unit") or default_unit)
    for key in keys:
        try:
            if values.get(key) is not None:
                values[key] = _read_gain(values[key], unit, flow_unit) if key == "gain" else quantity(values[key], unit)
            elif key == "gain" and ("/" in unit or unit.endswith(flow_unit)):
                values[key] = factor(unit, flow_unit)
        except InputError as error:
            raise error.within(key=key) from None
    return values


def _read_gain(value: Any, unit: str, flow_unit: str) -> float:
    per_unit = f"{flow_unit}/({unit})"
    # A per cent has no dimension, so both readings would succeed, a hundred times apart.
    usual, other = (flow_unit, per_unit) if unit == "%" and "%" not in str(value) else (per_unit, flow_unit)
    try:
        return quantity(value, usual)
    except InputError as error:
        try:
            return quantity(value, other)
        except InputError:
            raise error from None


def check_distinct(first: Collection[str], second: Collection[str], key: str) -> None:
    """Refuse a name in the section `key` that another section has taken."""
    for name in second:
        if name in first:
            raise InputError("has the name of another part. Rename one of them.", key=f"{key}.{name}")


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
    """Refuse a pipe, valve or wall that does not join two different parts."""
    for at, between in enumerate(links):
        if len(between) != 2:
            raise InputError("must name two, as in [first, second].", key=f"{key}[{at}].between")
        check_known(between, known, f"{key}[{at}].between")
