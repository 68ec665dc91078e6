"""YAML 1.2 documents, read within limits into plain lists, mappings and scalars."""

import io
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from tank_control.errors import InputError
from tank_control.files.text import read_text

FORMAT = 1
MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # after aliases are expanded

_CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|nan)", re.IGNORECASE)
# Text copied from a web page or a handout has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[-:,\[{ ]))[ \u00a0]+", re.MULTILINE)


def _scalar(event: events.ScalarEvent) -> Any:
    """A scalar's value by the core schema of YAML 1.2, so that `2e-5` is a number and `no` a word."""
    text: str = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if re.fullmatch(r"0x[0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _FLOAT.fullmatch(text) else text


class _Builder:
    """Builds values from the parser's events, so that each limit is checked before it costs anything."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._events = iter(YAML(typ="safe", pure=True).parse(text))
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, count of values, depth
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        values = [
            self._value(event, "", 0)
            for event in self._events
            if isinstance(event, (events.ScalarEvent, events.CollectionStartEvent, events.AliasEvent))
        ]
        documents = [value for value in values if value is not None]
        if len(documents) > 1:
            raise InputError('holds more than one document. Remove the second "---".')
        return documents[0] if documents else None

    def _grow(self, count: int, depth: int) -> None:
        """Count more values, at a depth, against the limits."""
        self._count += count
        self._deepest = max(self._deepest, depth)
        if self._count > MAX_VALUES:
            raise InputError(f"holds more than the limit of {MAX_VALUES} values, counting each use of an alias.")
        if depth > MAX_DEPTH:
            raise InputError(f"is nested deeper than the limit of {MAX_DEPTH} levels.")

    def _value(self, event: Any, key: str, depth: int) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"the alias *{event.anchor} has no finished &{event.anchor} above it.", key=key)
            value, count, height = self._anchors[event.anchor]
            self._grow(count, depth + height)
            return _copy(value)
        if event.tag and not re.fullmatch(r"tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)", event.tag):
            raise InputError(f"has the tag {event.tag}, but only plain values are allowed. Remove it.", key=key)
        count_before = self._count
        deepest_before = self._deepest
        self._deepest = 0  # from here on, within this value
        self._grow(1, depth)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), events.SequenceEndEvent):
                value.append(self._value(item, f"{key}[{len(value)}]", depth + 1))
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count_before, self._deepest - depth)
        self._deepest = max(deepest_before, self._deepest)
        return value

    def _mapping(self, key: str, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        seen: set[str] = set()
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise InputError(f"the key on line {line} must be a plain name.", key=key)
            name = event.value
            path = f"{key}.{name}" if key else name
            if name in seen:
                raise InputError(f"is repeated on line {line} (a duplicate key). Remove or rename one.", key=path)
            seen.add(name)
            value = self._value(next(self._events), path, depth + 1)
            if value is None and not event.style:
                self._check_typo(event, key, previous=next(reversed(mapping), ""))
            if name != "<<":
                mapping[name] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise InputError("can only merge mappings, as in <<: *tank.", key=path)
                mapping.update({name: item for name, item in merged.items() if name not in mapping})
        return mapping

    def _check_typo(self, event: Any, key: str, previous: str) -> None:
        """Within braces, YAML takes `height: 0,3` and `height:3` for keys with no value."""
        name = event.value
        start = event.start_mark.index
        whole = re.search(r": +([-+]?[0-9]+),\Z", self._text[max(start - 100, 0) : start])
        if whole and name[:1].isdigit() and not self._text[event.end_mark.index :].startswith(":"):
            cause = f'"{whole[1]},{name}" has a decimal comma. Did you mean "{whole[1]}.{name}"?'
            raise InputError(cause, key=f"{key}.{previous}".lstrip("."))
        if re.fullmatch(r"\w+:\S.*", name):
            raise InputError(f'"{name}" needs a space. Did you mean "{name.replace(":", ": ", 1)}"?', key=key)


def _copy(value: Any) -> Any:
    """A copy that shares nothing, so that changing one use of an alias leaves the others alone."""
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


@lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    """Each node of a lab reads the same few files, and the parser is slow."""
    return _Builder(text).document()


def parse_yaml(text: str) -> Any:
    """The value that `text` spells. Keys are always strings."""
    if len(text) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES / 2**20:g} MiB.")
    try:
        return _copy(_parsed(_PASTED_SPACES.sub(lambda run: " " * len(run[0]), text)))
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        fix = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Check the indents and brackets."
        raise InputError(f"is not valid YAML on line {mark.line + 1}: {error.problem}. {fix}") from None
    except (YAMLError, ValueError, AssertionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"is not valid YAML: {str(error).splitlines()[0]}.") from None


def dump_yaml(value: Any, *, inline: bool = False) -> str:
    """`value` as YAML: on one line, or as a file with its innermost mappings and lists on one line each."""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = True if inline else None
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 2**30 if inline else 120
    stream = io.StringIO()
    yaml.dump(_copy(value), stream)
    return stream.getvalue().removesuffix("...\n").strip() if inline else stream.getvalue()


def check_format(document: dict[str, Any]) -> None:
    """Refuse a document from a later release, before its unknown keys are blamed."""
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version not in (FORMAT, str(FORMAT)):
        newer = isinstance(version, (int, float)) and version > FORMAT
        fix = "It is from a newer release: upgrade tank_control." if newer else f"Write format: {FORMAT}."
        found = "empty" if version is None else repr(version)[:80]
        raise InputError(f"is {found}, but this release reads format {FORMAT}. {fix}", key="format")


def read_document(path: Path) -> dict[str, Any]:
    """A rig, experiment or lab file as a mapping."""
    try:
        document = parse_yaml(read_text(path, MAX_BYTES))
        if not isinstance(document, dict):
            found = "is empty" if document is None else "does not hold keys and values"
            raise InputError(f'{found}. It should start with "format: {FORMAT}".')
        check_format(document)
    except InputError as error:
        raise error.within(source=str(path)) from None
    return document
