"""The name and the unit in a heading such as `T1 (cm)`, `P1 [V]` or `time_ms`."""

import re
import unicodedata

from tank_control.arrays import Array
from tank_control.files.units import factor, plain

# Spellings in lower case, and the unit that each means. Headings are written in any case.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "m": "m meter meters metre metres",
        "cm": "cm centimeter centimeters centimetre centimetres",
        "mm": "mm millimeter millimeters millimetre millimetres",
        "dm": "dm",
        "in": "inch inches",
        "s": "s sec secs second seconds seg sek",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us μs usec micros microseconds",
        "ns": "ns nsec nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "day days",
        "V": "v volt volts vdc",
        "mV": "mv",
        "mA": "ma",
        "W": "w watt watts",
        "kW": "kw",
        "%": "% pct percent",
        "degC": "degc °c ̊c celsius c",
        "degF": "degf °f fahrenheit f",
        "K": "k kelvin",
        "L/min": "l/min lpm",
        "L/h": "l/h",
        "L/s": "l/s",
        "mL/s": "ml/s",
        "m^3/s": "m^3/s m3/s",
        "m^3/h": "m^3/h m3/h",
        "cm^3/s": "cm^3/s cm3/s",
        "rpm": "rpm",
        "counts": "counts adc raw",
    }.items()
    for spelling in spellings.split()
}
_NO_UNIT = ("", "-", "--", "1", "none", "n/a")
# After a name and with no brackets, these are more often a label (`tank_c`, `level min`) than a unit.
_ONLY_IN_BRACKETS = ("c", "f", "k", "h", "min")
_TIME_WORDS = ("t", "time", "elapsed", "zeit", "tempo", "tiempo", "temps")
_BRACKETS = re.compile(r"(.*?)\s*[(\[{]\s*(?:in\s+)?([^\[\]{}()]*?)\s*[)\]}]")  # T1 (cm), T1 [in cm]
_SUFFIX = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_\s]+)([^_\s]+)")  # T1 in cm, T1 / cm, T1_cm
_LONGEST = 200  # characters of a heading that are looked at


def known_unit(text: str) -> str | None:
    """The unit that `text` spells in any case, "" for a mark such as "-", or None if it is not a known unit."""
    word = plain(text).strip("()[]{} ").lower().replace(" ", "")
    return "" if word in _NO_UNIT else _SPELLINGS.get(word)


def unit_of(text: str) -> str:
    """The unit in a cell of a units row, in brackets or in a flag; an unknown one stays as written."""
    unit = known_unit(text)
    return text.strip("()[]{} ") if unit is None else unit


def convert(values: Array, unit: str, wanted: str) -> Array:
    """`values` in `unit` as values in `wanted`."""
    if (unit, wanted) == ("K", "degC"):
        return values - 273.15
    if (unit, wanted) == ("degC", "K"):
        return values + 273.15
    if unit == "degF" and wanted in ("degC", "K"):
        return convert((values - 32) / 1.8, "degC", wanted)
    if unit == unit_of(wanted):
        return values
    # Dividing keeps 14 cm the very float that 0.14 m is.
    size = factor(unit, wanted)
    return values * size if size >= 1 else values / factor(wanted, unit)


def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name and unit. The unit is "" where it gives none."""
    text = plain(heading[:_LONGEST]).strip()
    if match := _BRACKETS.fullmatch(text):
        name, bracketed = match.groups()
        if name and not bracketed.isdigit():
            return name, unit_of(bracketed)
    if match := _SUFFIX.fullmatch(text):
        name, suffix = match.groups()
        could_be_label = suffix.lower() in _ONLY_IN_BRACKETS and name.lower() not in _TIME_WORDS
        unit = known_unit(suffix)
        if unit and not could_be_label:
            return name, unit
    return text, ""


def words_of(name: str) -> tuple[str, ...]:
    """A name's words and numbers, in lower case and without accents: `NívelTank_01` is nivel, tank, 1."""
    text = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST]).casefold()
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", text))


def key_of(name: str) -> str:
    """A name with its case, accents, spaces and punctuation taken away."""
    return "".join(words_of(name))
