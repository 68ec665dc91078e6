"""Changing keys of an experiment's `hardware` section, and leaving the rest of the file as it is."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.error import YAMLError

from tank_control.errors import InputError, RunError
from tank_control.files.documents import MAX_BYTES, dump_yaml, parse_yaml, read_document
from tank_control.files.text import decode, encoding_of, read_bytes
from tank_control.files.writing import replace_file

# From the key to the last indented line below it; comments and blank lines in between belong to it.
_SECTION = re.compile(
    r"""^["']?hardware["']?[ \t]*:.*\n(?:(?:(?:#.*|[ \t]*)\n)*(?:[ \t]+\S.*|[}\]].*)\n)*""", re.MULTILINE
)


def save_hardware(path: Path, changes: Mapping[str, Any], source: Path | None = None) -> None:
    """Write the experiment `source`, by default `path` itself, to `path` with `changes` merged into its section.

    The file is written in one step, and only as text that reads back right. If it cannot be, the error has the changes.
    """
    source = source or path
    try:
        data = read_bytes(source, MAX_BYTES)
        text = decode(data)
        document = read_document(source)
        wanted = {**document, "hardware": merged(document.get("hardware"), changes)}
        edited = next(edit for edit in _edits(text, changes, wanted) if _reads_as(edit, wanted))
        replace_file(path, _encode(edited, data))
    except (OSError, InputError, StopIteration) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".") or "its layout cannot be edited safely"
        advice = "Add these keys to it" if source == path else f"Add these keys to a copy of {source}"
        raise RunError(f"{path} was not written: {cause}. {advice}:\n{dump_yaml({'hardware': changes})}") from None


def merged(old: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the mapping `old` with `changes`, at any depth."""
    new = dict(old) if isinstance(old, Mapping) else {}
    for key, value in changes.items():
        new[key] = merged(new.get(key), value) if isinstance(value, Mapping) else value
    return new


def _edits(text: str, changes: Mapping[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    """New texts, from the one that disturbs least."""
    text = text if text.endswith("\n") else f"{text}\n"
    section = _SECTION.search(text)
    before = text[: section.start()] if section else text
    after = text[section.end() :] if section else ""
    if section:
        yield before + _round_trip(section[0], changes) + after
    yield before + dump_yaml({"hardware": wanted["hardware"]}) + after
    yield _round_trip(text, changes)


def _round_trip(text: str, changes: Mapping[str, Any]) -> str:
    """`text` with the changes, and with its comments; empty if that cannot be done."""
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.width = 2**30  # so that no line is folded
    stream = io.StringIO()
    with contextlib.suppress(YAMLError):
        document = yaml.load(text)
        _update(document, {"hardware": changes}, 0)
        yaml.dump(document, stream)
    return stream.getvalue()


def _update(target: Any, changes: Mapping[str, Any], depth: int) -> None:
    for name, value in changes.items():
        key = next((key for key in target if str(key) == name), name)  # a tank may be called 1
        if not isinstance(value, Mapping):
            target[key] = value
            continue
        if not isinstance(target.get(key), Mapping):
            target[key] = CommentedMap()
            if depth == 2:
                target[key].fa.set_flow_style()
        _update(target[key], value, depth + 1)


def _reads_as(text: str, wanted: dict[str, Any]) -> bool:
    try:
        return bool(parse_yaml(text) == wanted)
    except InputError:
        return False


def _encode(text: str, like: bytes) -> bytes:
    """`text` with the encoding and the line ends of the old file."""
    encoding = encoding_of(like)
    if "\r\n" in like.decode(encoding):
        text = text.replace("\n", "\r\n")
    try:
        return text.encode(encoding)
    except UnicodeEncodeError:
        return codecs.BOM_UTF8 + text.encode()
