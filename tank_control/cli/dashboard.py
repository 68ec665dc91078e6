"""`tankctl dashboard`: the live page."""

import argparse

from tank_control.cli import rigs
from tank_control.dashboard.server import HOST, PORT, serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, metavar="N", help=f"0 takes any free one (default: the first free one from {PORT})"
    )
    parser.add_argument(
        "--host",
        default=HOST,
        metavar="ADDRESS",
        help=f"where it listens; off loopback, changing anything needs the token that it prints (default: {HOST})",
    )
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="another name by which browsers may reach this PC; may be repeated",
    )
    rigs.add_lab(parser)


def run(arguments: argparse.Namespace) -> int:
    from tank_control.experiments.lab import load_lab

    listed = load_lab(arguments.lab).namespaces if arguments.lab else []
    serve(arguments.host, arguments.port, names=arguments.allow_host, listed=listed)
    return 0
