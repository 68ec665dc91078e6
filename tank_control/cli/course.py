"""`tankctl course`: the guided labs."""

import argparse
from pathlib import Path

from tank_control.errors import InputError
from tank_control.terminal import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lab", nargs="?", metavar="LAB", help="the lab to copy; with none, they are listed")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for it, in which no file is replaced (default: its name)"
    )
    parser.add_argument("--solutions", action="store_true", help="copy the worked solution in place of the lab")
    parser.add_argument("--bench", type=Path, metavar="FILE", help="give each experiment this file's hardware section")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.course.labs import copy_lab, lab_titles

    if arguments.lab is None:
        if arguments.out or arguments.solutions or arguments.bench:
            raise InputError(f"Name the lab to copy: {', '.join(lab_titles())}.")
        print(*aligned([list(row) for row in lab_titles().items()], left=(0, 1)), sep="\n")
        return 0
    folder = arguments.out or Path(f"{arguments.lab}_solutions" if arguments.solutions else arguments.lab)
    kept = copy_lab(arguments.lab, folder, solutions=arguments.solutions, bench=arguments.bench)
    if kept:
        print(f"Kept as they were: {', '.join(kept)}. For a fresh copy of one, delete it and run this again.")
    print(f"Start with {folder / 'README.md'}")
    return 0
