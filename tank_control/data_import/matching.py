"""Which column holds which tank or pump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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
INPUT = _role("input", "u p v q vp pump pumps cooler input voltage volts power flow command cmd pumpe pompe bomba mv")
REFERENCE = _role("reference", "r sp ref reference setpoint set point target value")
SET_POINT = _role("reference", f"{_LEVEL_WORDS} {' '.join(REFERENCE.words)}")


def _number(words: Sequence[str]) -> str | None:
    numbers = [word for word in words if word.isdigit()]
    return numbers[0] if len(numbers) == 1 else None


def _closeness(column: Column, name: str, role: Role, alone: bool) -> int:
    """How surely `column` holds `name`: 0 for not at all. `alone` says that it is the only one of its role."""
    words, own = words_of(column.name), words_of(name)
    if column.heading == f"{role.prefix}.{name}":
        return 6
    # Where set points are wanted, a column that says it holds them beats one that only names the tank.
    bonus = 3 if role is SET_POINT and REFERENCE.words.intersection(words) else 0
    key = "".join(own)
    if key and key in (key_of(column.name), key_of(column.heading)):
        return 3
    for start in range(len(words)):
        for end in range(start + 1, len(words) + 1):
            if "".join(words[start:end]) == key and role.words.issuperset(words[:start] + words[end:]):
                return 2 + bonus
    letters = [word for word in words if not word.isdigit()]
    if not letters or not role.words.issuperset(letters) or len(words) - len(letters) > 1:
        return 0
    number = _number(words)
    if number is not None and number == _number(own):
        return 1 + bonus
    return 1 + bonus if alone and (number is None or (number == "1" and _number(own) is None)) else 0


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
    matched: dict[str, Column] = {}
    scores = {name: [_closeness(column, name, role, name == only) for column in free] for name in names}
    for name in sorted(names, key=lambda name: -max(scores[name], default=0)):
        best = max(scores[name], default=0)
        found = [column for column, score in zip(free, scores[name], strict=True) if score == best > 0]
        if len(found) > 1:
            headings = " or ".join(f'"{column.heading}"' for column in found)
            raise InputError(f"{name} could be in column {headings}. Say which with --map {name}=COLUMN.")
        rivals = [other for other, column in matched.items() if column in found]
        if rivals and max(scores[rivals[0]]) == best:
            raise InputError(f'column "{found[0].heading}" could be {rivals[0]} or {name}. Say which with --map.')
        if found and not rivals:
            if best == 1:
                _check_numbering(table, found[0], name, names)
            matched[name] = found[0]
    return matched


def mapped_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, Column | None]:
    """The columns that the user named. None is a name that they left out."""
    return {name: None if wanted.lower() == "none" else table.column(wanted) for name, wanted in mapping.items()}
