"""`tankctl list`: what is shipped, and what can be set."""

import argparse
import shutil
import textwrap
from collections.abc import Iterable
from typing import Final

from tank_control.errors import InputError, suggest

_FILES: Final = ("rigs", "experiments", "labs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topic",
        nargs="?",
        metavar="TOPIC",
        help="only this: rigs, experiments, labs, a section such as controller or safety, or a type such as mpc",
    )


def run(arguments: argparse.Namespace) -> int:
    from tank_control.experiments.catalogue import catalogue
    from tank_control.files.documents import read_document
    from tank_control.files.locations import shipped

    entries = catalogue()
    topics = dict.fromkeys([*_FILES, *(name for entry in entries for name in (entry.section, entry.type) if name)])
    topic = arguments.topic
    if topic is not None and topic not in topics:
        topic = topic.removesuffix("s")  # as in "controllers"
        if topic not in topics:
            raise InputError(f'"{arguments.topic}" is not a topic. {suggest(arguments.topic, topics)}')
    for kind in _FILES:
        if topic in (None, kind):
            files = shipped(kind).items()
            _show(f"Shipped {kind}", ((name, str(read_document(path).get("description", ""))) for name, path in files))
    for entry in entries:
        if topic is None or topic in (entry.section, entry.type):
            title = f"{entry.section}.type={entry.type}" if entry.type else entry.section
            _show(f"{title}: {entry.purpose}", ((row.key, f"{row.description} [{row.terms}]") for row in entry.rows))
    return 0


def _show(title: str, rows: Iterable[tuple[str, str]]) -> None:
    width = max(shutil.get_terminal_size((120, 24)).columns, 80)
    print(textwrap.fill(title, width, subsequent_indent="    "))
    for name, text in rows:
        print(textwrap.fill(f"  {name:28} {text}", width, subsequent_indent=" " * 31))
    print()
