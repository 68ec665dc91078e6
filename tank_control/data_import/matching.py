"""Which column holds which tank or pump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from tank_control.data_import.headings import key_of, words_of
from tank_control.data_import.table import Column, Table
from tank_control.errors import InputError


@dataclass(frozen=True)
class Role:
    """The words by which headings speak of one kind of signal."""

    prefix: str
    """Of its columns in `run.csv`."""
    words: frozenset[str]
    """Those that may stand beside a name or a number: `Tank 1 Level`, `h1`."""


def _role(prefix: str, words: str) -> Role:
    return Role(prefix, frozenset(words.split()))


_LEVEL_WORDS = "h l t y x z lt level levels lvl height tank zone temp temperature water nivel niveau livello tanque"
LEVEL = _role("measured", f"{_LEVEL_WORDS} fullstand measured measurement meas sensor output pv")
_INPUT_WORDS = "u p v q vp pump pumps cooler heater valve opening input voltage volts power flow command cmd mv"
INPUT = _role("input", f"{_INPUT_WORDS} pumpe pompe bomba")
REFERENCE = _role("reference", "r sp ref reference setpoint set point target value")
SET_POINT = _role("reference", f"{_LEVEL_WORDS} {' '.join(REFERENCE.words)}")


class _Match(IntEnum):
    """How surely a column holds a name."""

    NONE = 0
    NUMBER = 1  # h1 for tank1; or `level`, for the only tank
    PHRASE = 2  # Tank 1 Level
    NAME = 3  # tank1
    SET_POINT_NUMBER = 4  # sp1, where set points are wanted
    SET_POINT_PHRASE = 5  # Tank 1 Setpoint, where set points are wanted
    OWN_HEADING = 6  # measured.tank1


def _number(words: Sequence[str]) -> str | None:
    numbers = [word for word in words if word.isdigit()]
    return numbers[0] if len(numbers) == 1 else None


def _has_phrase(words: Sequence[str], key: str, role: Role) -> bool:
    """Whether a run of `words` spells `key`, and the other words all belong to `role`."""
    for start in range(len(words)):
        for end in range(start + 1, len(words) + 1):
            if "".join(words[start:end]) == key and role.words.issuperset([*words[:start], *words[end:]]):
                return True
    return False


def _has_number_of(words: Sequence[str], name: str, role: Role, alone: bool) -> bool:
    """Whether `words` are those of `role` with the number of `name`, which may be left out if it is `alone`."""
    letters = [word for word in words if not word.isdigit()]
    if not letters or not role.words.issuperset(letters) or len(words) - len(letters) > 1:
        return False
    number = _number(words)
    if number is None:
        return alone
    wanted = _number(words_of(name))
    return number == wanted or (alone and number == "1" and wanted is None)


def _match(column: Column, name: str, role: Role, alone: bool) -> _Match:
    """How surely `column` holds `name`. `alone` says that it is the only one of its role."""
    if column.heading == f"{role.prefix}.{name}":
        return _Match.OWN_HEADING
    key = key_of(name)
    if key and key in (key_of(column.name), key_of(column.heading)):
        return _Match.NAME
    words = words_of(column.name)
    says_set_point = role is SET_POINT and not REFERENCE.words.isdisjoint(words)
    if _has_phrase(words, key, role):
        return _Match.SET_POINT_PHRASE if says_set_point else _Match.PHRASE
    if _has_number_of(words, name, role, alone):
        return _Match.SET_POINT_NUMBER if says_set_point else _Match.NUMBER
    return _Match.NONE


def _check_numbering(table: Table, column: Column, name: str, names: Sequence[str]) -> None:
    """Beside `h0`, `h1` may be the first tank or the second."""
    zero = tuple("0" if word.isdigit() else word for word in words_of(column.name))
    if "0" in zero and not any("0" in words_of(other) for other in names):
        for other in table.columns:
            if words_of(other.name) == zero:
                raise InputError(
                    f'numbers its columns from "{other.heading}", so "{column.heading}" need not be {name}. '
                    f"Say which is with --map {name}=COLUMN."
                )


def match_columns(
    table: Table, names: Sequence[str], role: Role, taken: Sequence[Column], *, only: str | None = None
) -> dict[str, Column]:
    """The column of each of `names` that has one, apart from those `taken`.

    `only` is the name that a heading such as `level`, with no name or number, stands for.
    """
    free = [column for column in table.columns if column not in taken]
    matches = {name: [_match(column, name, role, name == only) for column in free] for name in names}
    best = {name: max(matches[name], default=_Match.NONE) for name in names}
    matched: dict[str, Column] = {}
    for name in sorted(names, key=lambda name: -best[name]):
        if best[name] is _Match.NONE:
            break
        column, *others = (column for column, match in zip(free, matches[name], strict=True) if match is best[name])
        if others:
            headings = " or ".join(f'"{each.heading}"' for each in (column, *others))
            raise InputError(f"{name} could be in column {headings}. Say which with --map {name}=COLUMN.")
        rival = next((other for other in matched if matched[other] is column), None)
        if rival is None:
            if best[name] is _Match.NUMBER:
                _check_numbering(table, column, name, names)
            matched[name] = column
        elif best[rival] is best[name]:
            raise InputError(f'column "{column.heading}" could be {rival} or {name}. Say which with --map.')
    return matched


def mapped_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, Column | None]:
    """The columns that the user named. None is a name that they left out."""
    return {name: None if wanted.lower() == "none" else table.column(wanted) for name, wanted in mapping.items()}
