"""What a kind of rig tells identification: the numbers that a fit may change, and the physics that a file may lack."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

Key = tuple[str | int, ...]
"""The way to one number in a rig file, such as ("tanks", "tank1", "outlet")."""
Document = dict[str, Any]
"""A rig file's content, in SI units."""

REACH = 1e3
"""How many times larger or smaller than the file's value a size may turn out."""


class Use(Enum):
    """When a parameter is fitted."""

    ALWAYS = "always"
    IF_NEEDED = "if the log shows that it matters"
    IF_FREED = "if it is freed, alone or with the rest of its part"
    IF_NAMED = "if it is freed by its own name"


class Likelihood(IntEnum):
    """How likely a file is to have a further term wrong. Of two that explain the same, the less likely is given up."""

    RARE = 0
    UNUSUAL = 1
    USUAL = 2
    LIKELY = 3


def key_text(key: Key) -> str:
    """Such as `tanks.tank1.outlet` or `pipes[0].conductance`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


@dataclass(frozen=True)
class Parameter:
    """One number of a rig file, with the range in which a fit looks for it."""

    path: Key
    value: float
    unit: str
    use: Use
    lowest: float
    highest: float
    step: float | None = None
    """A large but believable change. None for a size, which changes by factors."""
    likelihood: Likelihood = Likelihood.USUAL
    is_share: bool = False
    """Whether it and its siblings in the file add up to 1 at most."""
    remainder: str | None = None
    """The sibling share that takes what this one gives up."""
    rim_of: int | None = None
    """The state that overflows at this value."""
    dead_zone_of: int | None = None
    """The input that does nothing below this value."""

    @property
    def key(self) -> str:
        """The path as text."""
        return key_text(self.path)


@dataclass(frozen=True)
class Extension:
    """Physics that one part of a rig file lacks. A fit that improves much with it shows that the real rig has it."""

    physics: str
    """What it is, such as "a cross-section that changes with the level"."""
    part: str
    """Where, such as "tank1"."""
    path: Key
    """Of the parameters that it adds, or of the section that holds them."""
    add_to: Callable[[Document], None] | None = None
    """Puts it into a document, with values that change the rig's behaviour little. None if its keys are there."""
    advice: str = ""
    """What to write in the file. Empty if freeing `path` is enough."""


class Fittable(ABC):
    """One rig, as identification sees it."""

    @abstractmethod
    def parameters(self) -> Iterator[Parameter]:
        """Each has its place in `Rig.parameter_keys`."""

    @abstractmethod
    def extensions(self) -> Iterator[Extension]:
        """What the file could lack."""

    def repair(self, document: Document) -> list[str]:
        """Make a document with fitted numbers valid again, and say what that took."""
        return []


def size(path: Key, value: float, unit: str, usual: float = 0.0, highest: float = math.inf) -> Parameter:
    """A positive size. One that the file sets to zero stays so unless it is freed, and then `usual` is its scale."""
    if value == 0:
        return Parameter(path, value, unit, Use.IF_FREED, 0.0, min(highest, REACH * usual), usual)
    return Parameter(path, value, unit, Use.ALWAYS, value / REACH, min(highest, value * REACH))


def further_term(path: Key, value: float, unit: str, highest: float, step: float) -> Parameter:
    """A term that most rig files leave at zero."""
    return Parameter(path, value, unit, Use.ALWAYS if value else Use.IF_NEEDED, 0.0, highest, step)


def splits(path: Key, shares: Mapping[str, float]) -> Iterator[Parameter]:
    """All of `shares` but the last, which takes what is left of their sum."""
    names = list(shares)
    total = sum(shares.values())
    for name in names[:-1]:
        yield Parameter(
            (*path, name), shares[name], "", Use.ALWAYS, 0.0, total, 0.5, is_share=True, remainder=names[-1]
        )
