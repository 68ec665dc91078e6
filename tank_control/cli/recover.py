"""`tankctl recover`: a whole bag from one that was cut short or damaged."""

import argparse
from pathlib import Path

from tank_control.cli import bags
from tank_control.terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bags.add_bag(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder of the new bag; default: BAG_recovered")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.recording.bags.recover import recover
    from tank_control.recording.bags.storage import Storage

    storage = Storage(arguments.bag)
    old = storage.path.resolve()
    name = old.name if old.is_dir() else Path(old.name.removesuffix(".zstd")).stem
    folder = arguments.out or old.with_name(f"{name}_recovered")
    count, findings = recover(storage, folder)
    for fault in [*findings.cut, *findings.damaged] or [f"Every data file of {storage.path} was whole"]:
        print(f"{printable(fault)}.")
    print(f"Wrote {count} messages on {len(findings.topics)} topics to {folder}. The old bag is unchanged.")
    return 0
