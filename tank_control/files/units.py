"""Quantities such as `14 cm` or `3.26 m^3/h`.

Conversion is in exact fractions, so `300mm` is the very float that `0.3` is. That, and starting in
no time, is why this is not a units library.
"""

import math
import re
import unicodedata
from fractions import Fraction
from functools import lru_cache

from tank_control.errors import InputError, suggest

Dimension = frozenset[tuple[str, int]]

_LENGTH = {"m": 1}
_VOLUME = {"m": 3}
_TIME = {"s": 1}
_POWER = {"W": 1}
_ENERGY = {"W": 1, "s": 1}
_UNITS: dict[str, tuple[Fraction, dict[str, int]]] = {
    name: (Fraction(size), dimension)
    for names, size, dimension in [
        ("m meter meters metre metres", "1", _LENGTH),
        ("dm", "0.1", _LENGTH),
        ("cm", "0.01", _LENGTH),
        ("mm", "0.001", _LENGTH),
        ("um μm", "1e-6", _LENGTH),
        ("in inch inches", "0.0254", _LENGTH),
        ("ft", "0.3048", _LENGTH),
        ("L l liter liters litre litres", "0.001", _VOLUME),
        ("mL ml cc", "1e-6", _VOLUME),
        ("s sec second seconds", "1", _TIME),
        ("ms", "0.001", _TIME),
        ("us μs", "1e-6", _TIME),
        ("min minute minutes", "60", _TIME),
        ("h hr hour hours", "3600", _TIME),
        ("Hz", "1", {"s": -1}),
        ("mHz", "0.001", {"s": -1}),
        ("V volt volts", "1", {"V": 1}),
        ("mV", "0.001", {"V": 1}),
        ("A", "1", {"A": 1}),
        ("mA", "0.001", {"A": 1}),
        ("W", "1", _POWER),
        ("kW", "1000", _POWER),
        ("J", "1", _ENERGY),
        ("kJ", "1000", _ENERGY),
        ("MJ", "1e6", _ENERGY),
        ("Wh", "3600", _ENERGY),
        ("kWh", "3.6e6", _ENERGY),
        ("K degC °C C", "1", {"K": 1}),
        ("%", "0.01", {}),
        ("1", "1", {}),
    ]
    for name in names.split()
}
_CELSIUS = ("degC", "°C", "C")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*?)\s*", re.DOTALL)
_TOKEN = re.compile(r"\s*(?:(?P<operator>[/*·()])|(?P<word>(?:[^\W\d]|[°%])+|1)(?:(?:\^|\*\*)?(?P<power>-?\d))?)")
_LONGEST = 100


def plain(text: str) -> str:
    """Full-width digits, superscripts, no-break spaces and typographic minus signs as their plain forms."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").replace("\u2013", "-")


@lru_cache(maxsize=256)
def _parse(unit: str, own: frozenset[str]) -> tuple[Fraction, Dimension]:
    """A unit's size and dimension. Words in `own`, such as a pump's `rpm`, are dimensions of their own."""
    size = Fraction(1)
    powers: dict[str, int] = {}
    signs = [1]  # for each open bracket: 1 in the numerator, -1 in the denominator
    dividing = False
    position = 0
    while position < len(unit):
        token = _TOKEN.match(unit, position)
        if token is None or (token["operator"] == ")" and len(signs) == 1):
            raise InputError(f'"{unit}" is not a unit. Write one as in "cm^3/s".')
        position = token.end()
        sign = -signs[-1] if dividing else signs[-1]
        dividing = token["operator"] == "/"
        if token["operator"] == "(":
            signs.append(sign)
        elif token["operator"] == ")":
            signs.pop()
        elif word := token["word"]:
            if word not in _UNITS and word not in own:
                raise InputError(f'"{word}" is not a known unit. {suggest(word, _UNITS)}')
            word_size, dimension = _UNITS.get(word, (Fraction(1), {word: 1}))
            exponent = sign * int(token["power"] or 1)
            size *= word_size**exponent
            for base, power in dimension.items():
                powers[base] = powers.get(base, 0) + power * exponent
    return size, frozenset(item for item in powers.items() if item[1])


def _ratio(given: str, wanted: str) -> Fraction:
    given = plain(given).strip()
    wanted = plain(wanted).strip()
    if given == wanted:
        return Fraction(1)
    if wanted in _CELSIUS and given == "K":
        raise InputError("temperatures are in degrees Celsius, not K.")
    own = frozenset(re.findall(r"[^\W\d]+", wanted))
    given_size, given_dimension = _parse(given, own)
    wanted_size, wanted_dimension = _parse(wanted, own)
    if given_dimension != wanted_dimension:
        if not wanted:
            raise InputError(f"the unit {given} has the wrong dimension. Convert it to SI units, and write no unit.")
        raise InputError(f"the unit {given} has the wrong dimension. Use a unit of the same kind as {wanted}.")
    return given_size / wanted_size


def factor(from_unit: str, to_unit: str) -> float:
    """What a number in `from_unit` is multiplied by to be in `to_unit`."""
    return float(_ratio(from_unit, to_unit))


def quantity(value: object, unit: str) -> float:
    """A finite number in `unit`, from a bare number (taken to be in it) or a string with a unit."""
    example = f'such as 2.5 or "2.5 {unit}"' if unit else "such as 0.5"
    if isinstance(value, bool) or not isinstance(value, (int, float, str)):
        found = {dict: "a mapping", list: "a list", type(None): "empty"}.get(type(value), repr(value)[:_LONGEST])
        raise InputError(f"is {found}, but must be a number, {example}.")
    exact: Fraction | float
    if isinstance(value, str):
        text = plain(value[: _LONGEST + 1]).strip()
        if re.match(r"[-+]?\d+,\d", text):
            raise InputError(f'"{text}" has a decimal comma. Did you mean "{text.replace(",", ".", 1)}"?')
        match = _NUMBER.fullmatch(text)
        if match is None or len(value) > _LONGEST:
            raise InputError(f'"{text}" is not a finite number. Write one, {example}.')
        exact = Fraction(match[1]) * (_ratio(match[2], unit) if match[2] else 1)
    else:
        exact = value
    try:
        number = float(exact)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"is {number}, which is not a finite number. Write one, {example}.")
    return number
