"""`tankctl stop`: turn pumps off."""

import argparse

from tank_control.cli import rigs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rigs.add_rigs(parser)
    rigs.add_choice(parser, every="stop every rig that is found, and every rig of the lab file")


def run(arguments: argparse.Namespace) -> int:
    with rigs.visiting(arguments) as (graph, named, listed):
        for namespace in listed if arguments.all else rigs.choose(graph, arguments, named, listed):
            graph.trigger(namespace, "stop")
        if arguments.all:
            graph.search(lambda namespace: graph.trigger(namespace, "stop"))
        return rigs.conclude(graph, "the stop was NOT confirmed")
