"""`tankctl set`: change settings while a rig runs."""

import argparse

from tank_control.cli import rigs
from tank_control.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "changes",
        nargs="+",
        metavar="KEY=VALUE",
        help='as in controller.type=pi controller.lambda=20, or "setpoint=[12 cm, 14 cm]"; no value: the default',
    )
    rigs.add_choice(parser, every="change every rig of the lab file or, with none, every rig that is found")


def run(arguments: argparse.Namespace) -> int:
    from tank_control.experiments.overrides import parse_assignments
    from tank_control.ros.routing import owners_of, route

    try:
        changes = parse_assignments(arguments.changes)
    except InputError as error:
        raise InputError(error.cause, key=error.key) from None
    for key in changes:
        if not owners_of(key):
            route({key: None}, "simulator")  # says what is wrong with it, before any waiting
    with rigs.visiting(arguments) as (graph, named, listed):
        graph.change(rigs.choose(graph, arguments, named, listed), changes)
        return rigs.conclude(graph, "not confirmed")
