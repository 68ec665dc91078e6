"""`tankctl resume`: end a stop."""

import argparse

from tank_control.cli import rigs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rigs.add_rigs(parser)
    rigs.add_choice(parser, every="resume every rig of the lab file or, with none, every rig that is found")


def run(arguments: argparse.Namespace) -> int:
    with rigs.visiting(arguments) as (graph, named, listed):
        for namespace in rigs.choose(graph, arguments, named, listed):
            graph.trigger(namespace, "resume")
        return rigs.conclude(graph, "not confirmed")
