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
    rows = [list(_HEADS)]
    problems = []
    for name, rig in reports.items():
        if rig is None:
            rows.append([name, "not found", *["-"] * (len(_HEADS) - 2)])
        else:
            rows.append([name, *_cells(rig)])
            problems += [f"{name}: {problem}" for problem in rig.problems]
    lines = aligned(rows, left=range(len(_HEADS)))
    if problems:
        lines += ["", *problems]
    return "\n".join(printable(line) for line in lines)


def _cells(rig: "RigReport") -> list[str]:
    def of_plant(key: str) -> float | None:
        return None if rig.plant is None or rig.plant.silent else rig.plant.number(key)

    def figure(number: float | None, form: str, scale: float = 1.0, unit: str = "") -> str:
        return "-" if number is None else f"{form.format(number * scale)} {unit}".rstrip()

    values = rig.nodes["controller"].values if "controller" in rig.nodes else {}
    scale, unit = error_scale(values.get("unit", ""))
    return [
        rig.state.replace("_", " "),
        figure(of_plant("time"), "{:.6g}", unit="s"),
        values.get("type", "-"),
        figure(rig.error, "{:.2f}", scale, unit),
        figure(of_plant("latency"), "{:.1f}", 1e3, "ms"),
        figure(of_plant("missed_steps"), "{:.0f}"),
    ]
