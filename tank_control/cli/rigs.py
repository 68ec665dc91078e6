"""What the commands that operate running rigs share: their flags, and finding the rigs."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tank_control.errors import InputError, RunError
from tank_control.ros.discovery import choose_range
from tank_control.ros.distribution import refuse_old_ros
from tank_control.terminal import printable

if TYPE_CHECKING:
    from tank_control.operator.visit import Visit


def add_lab(parser: argparse.ArgumentParser) -> None:
    """`--lab`."""
    parser.add_argument("--lab", metavar="FILE", help="look on the network, for the rigs of this lab file")


def add_rigs(parser: argparse.ArgumentParser) -> None:
    """RIG, for a command that has no other arguments."""
    parser.add_argument("rigs", nargs="*", metavar="RIG", help="short for --namespace RIG")


def add_choice(parser: argparse.ArgumentParser, *, every: str = "") -> None:
    """The flags that choose rigs. `every` is the help of `--all`, for a command that has it."""
    parser.add_argument(
        "--namespace", action="append", default=[], metavar="NS", help="the rig, if several run; may be repeated"
    )
    if every:
        parser.add_argument("--all", action="store_true", help=every)
    add_lab(parser)
    parser.add_argument(
        "--timeout", type=float, default=5.0, metavar="S", help="how long to wait for a rig (default: 5)"
    )


@contextlib.contextmanager
def visiting(arguments: argparse.Namespace) -> Iterator[tuple["Visit", list[str], list[str]]]:
    """A visit to the graph, the namespaces that the flags name, and those of the lab file. It says where it looks."""
    from tank_control.experiments.deployment import check_namespace
    from tank_control.experiments.lab import load_lab

    if not 0 < arguments.timeout <= 3600:
        raise InputError(f"is {arguments.timeout:g} s, but must be above 0 and at most 3600.", source="--timeout")
    names = [*getattr(arguments, "rigs", ()), *arguments.namespace]
    named = list(dict.fromkeys(check_namespace(name) for name in names))
    if named and getattr(arguments, "all", False):
        raise InputError("stands for every rig, so no rig can be named with it. Leave one out.", source="--all")
    listed = load_lab(arguments.lab).namespaces if arguments.lab else []

    refuse_old_ros()
    from tank_control.operator.visit import visit

    print(choose_range(lab=bool(arguments.lab)), flush=True)
    with visit(arguments.timeout) as graph:
        yield graph, named, listed


def no_rig() -> RunError:
    """The error for a search that found nothing."""
    return RunError('No rig was found. "tankctl up" starts one. For rigs on other PCs, give --lab FILE.')


def several_rigs(found: list[str], outcome: str = "") -> InputError:
    """The error for a command that needs one rig. `outcome` is a sentence on what it has done all the same."""
    return InputError(
        f"there are {len(found)} rigs: {', '.join(found)}. {outcome}Choose with --namespace, or give --all."
    )


def choose(graph: "Visit", arguments: argparse.Namespace, named: list[str], listed: list[str]) -> list[str]:
    """The rigs to act on: those named, or all, or else the only one."""
    if named or (listed and arguments.all):
        return named or listed
    found = listed or graph.search()
    if not found:
        raise no_rig()
    if len(found) > 1 and not arguments.all:
        raise several_rigs(found)
    return found


def conclude(graph: "Visit", failure: str) -> int:
    """Print each rig's answer, and return the exit status. `failure` says what it means if one does not confirm."""
    answers = graph.answers()
    if not answers:
        raise no_rig()
    for namespace, answer in answers.items():
        text = printable(answer.text)
        if answer.ok:
            print(f"{namespace}: {text}", flush=True)
        elif answer.refused:
            print(f"error: {namespace}: {text}", file=sys.stderr)
        else:
            print(f"error: {namespace}: {failure}: {text}", file=sys.stderr)
    failed = [answer for answer in answers.values() if not answer.ok]
    if not failed:
        return 0
    return 2 if all(answer.refused for answer in failed) else 1
