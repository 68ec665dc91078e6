"""`tankctl stop`: turn pumps off."""

import argparse
from typing import TYPE_CHECKING

from tank_control.cli import rigs

if TYPE_CHECKING:
    from tank_control.operator.visit import Visit

_FAILURE = "the stop was NOT confirmed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rigs.add_rigs(parser)
    rigs.add_choice(parser, every="stop every rig that is found, and every rig of the lab file")


def run(arguments: argparse.Namespace) -> int:
    with rigs.visiting(arguments) as (graph, named, listed):
        if not (named or listed or arguments.all):
            return _stop_the_only_rig(graph)
        for namespace in listed if arguments.all else rigs.choose(graph, arguments, named, listed):
            graph.trigger(namespace, "stop")
        if arguments.all:
            graph.search(lambda namespace: graph.trigger(namespace, "stop"))
        return rigs.conclude(graph, _FAILURE)


def _stop_the_only_rig(graph: "Visit") -> int:
    """It takes seconds to be sure that there is no other rig, so one that is alone in sight is stopped first."""
    in_sight = graph.glance()
    if not in_sight:
        raise rigs.no_rig()
    if len(in_sight) > 1:
        raise rigs.several_rigs(graph.search(), "None was stopped. ")
    graph.trigger(in_sight[0], "stop")
    status = rigs.conclude(graph, _FAILURE)
    found = sorted({*in_sight, *graph.search()})
    if len(found) > 1:
        raise rigs.several_rigs(found, f"Only {in_sight[0]}, which was found first, was told to stop. ")
    return status
