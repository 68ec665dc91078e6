"""`tankctl status`: every rig in one table."""

import argparse
from typing import TYPE_CHECKING

from tank_control.cli import rigs
from tank_control.errors import RunError
from tank_control.results.shown_units import error_scale
from tank_control.terminal import aligned, printable

if TYPE_CHECKING:
    from tank_control.operator.reports import RigReport

_HEADS = ("rig", "state", "time", "controller", "error", "latency", "missed steps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rigs.add_rigs(parser)
    rigs.add_choice(parser)


def run(arguments: argparse.Namespace) -> int:
    with rigs.visiting(arguments) as (graph, named, listed):
        reports = graph.reports(named or listed)
    namespaces = named or list(dict.fromkeys([*listed, *reports]))
    if not namespaces:
        raise rigs.no_rig()
    print(table({namespace: reports.get(namespace) for namespace in namespaces}))
    if missing := [namespace for namespace in namespaces if namespace not in reports]:
        raise RunError(f"No rig was found at {', '.join(missing)}.")
    return 0


def table(reports: "dict[str, RigReport | None]") -> str:
    """One line a rig, and below them whatever is wrong. None stands for a rig that was not found."""
    rows = [_HEADS, *((name, *(_cells(rig) if rig else ["not found", *"-----"])) for name, rig in reports.items())]
    lines = aligned(rows, left=range(len(_HEADS)))
    problems = [f"{name}: {problem}" for name, rig in reports.items() if rig for problem in rig.problems]
    return "\n".join(map(printable, [*lines, *[""] * bool(problems), *problems]))


def _cells(rig: "RigReport") -> list[str]:
    def figure(kind: str, key: str, form: str, scale: float = 1.0) -> str:
        report = rig.plant if kind == "plant" else rig.nodes.get(kind)
        number = None if report is None or report.silent else report.number(key)
        return "-" if number is None else form.format(number * scale)

    values = rig.nodes["controller"].values if "controller" in rig.nodes else {}
    scale, unit = error_scale("m" if values.get("unit") == "m" else "K")
    return [
        rig.state.replace("_", " "),
        figure("plant", "time", "{:.6g} s"),
        values.get("type", "-"),
        figure("controller", "error", "{:.2f} " + unit, scale),
        figure("plant", "latency", "{:.1f} ms", 1e3),
        figure("plant", "missed_steps", "{:.0f}"),
    ]
