"""Writes docs/reference/ from the settings models, the flags and the docstrings. A test keeps it current."""

import argparse
import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import tank_control
from tank_control.cli.main import COMMANDS, parser_of
from tank_control.experiments.catalogue import Row, catalogue, purpose_of, rows_of
from tank_control.experiments.experiment import ExperimentFile
from tank_control.experiments.fault_settings import Disturbance, Fault, SensorFailure
from tank_control.experiments.hardware_settings import PumpChannel, SensorChannel, SwitchChannel, WatchdogRegister
from tank_control.experiments.lab import LabFile, LabRig
from tank_control.files.documents import read_document
from tank_control.files.locations import shipped
from tank_control.plants.equations.file import EquationFile, Input, State
from tank_control.plants.tanks.file import Curve, Pipe, Pump, Tank, TankFile, Valve
from tank_control.plants.tanks.shapes import Shape
from tank_control.plants.thermal.file import Cooler, Heater, ThermalFile, Wall, Zone
from tank_control.settings import Settings

FOLDER = Path(__file__).parent / "reference"
SURFACE = Path(__file__).parents[1] / "test" / "data" / "surface.txt"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|").replace("*", r"\*") for cell in line) + " |" for line in lines
    )


def settings(title: str, purpose: str, rows: Sequence[Row]) -> str:
    body = table(["Key", "Meaning", "Values"], ([f"`{row.key}`", row.description, row.terms] for row in rows))
    return f"## {title}\n\n{purpose}\n\n{body if rows else 'It has no settings.'}"


def models(titled: dict[str, type[Settings]]) -> list[str]:
    return [settings(title, purpose_of(model), rows_of(model)) for title, model in titled.items()]


def sections(*names: str) -> list[str]:
    entries = (entry for entry in catalogue() if entry.section in names)
    return [settings(f"`{entry.type or entry.section}`", entry.purpose, entry.rows) for entry in entries]


def command(name: str) -> str:
    def spelling(action: argparse.Action) -> str:
        value = action.metavar or ("|".join(action.choices) if action.choices else action.dest.upper())
        return " ".join([*action.option_strings[-1:], *([] if action.nargs == 0 else [str(value)])])

    actions = parser_of(name)._actions[1:]
    rows = ([f"`{spelling(action)}`", (action.help or "") % vars(action)] for action in actions)
    return f"## `tankctl {name}`\n\n{COMMANDS[name]}.\n\n{table(['Argument', 'Meaning'], rows)}"


def python_name(name: str) -> list[str]:
    thing = getattr(tank_control, name)
    arguments = "" if inspect.isclass(thing) else f"({', '.join(inspect.signature(thing).parameters)})"
    return [f"`{name}{arguments}`", purpose_of(thing)]


def returned() -> str:
    members: dict[str, list[str]] = {}
    for kind, member in re.findall(r"^returned (\w+)\.(\w+)", SURFACE.read_text(), re.MULTILINE):
        members.setdefault(kind, []).append(f"`{member}`")
    rows = ([f"`{kind}`", ", ".join(names)] for kind, names in members.items())
    return f"## What they return\n\n{table(['Class', 'Its public members'], rows)}"


def files(kind: str) -> str:
    rows = ([f"`{name}`", str(read_document(path).get("description", ""))] for name, path in shipped(kind).items())
    return f"## {kind.capitalize()}\n\n{table(['Name', 'What it is'], rows)}"


def pages() -> dict[str, str]:
    tanks = {
        "A rig of tanks": TankFile,
        "`tanks.NAME`": Tank,
        "`tanks.NAME.shape`": Shape,
        "`pumps.NAME`": Pump,
        "`pumps.NAME.curve`": Curve,
        "`valves.NAME`": Valve,
        "An entry of `pipes`": Pipe,
    }
    zones = {
        "A rig of zones": ThermalFile,
        "`zones.NAME`": Zone,
        "`coolers.NAME`": Cooler,
        "`heaters.NAME`": Heater,
        "An entry of `walls`": Wall,
    }
    equations = {"A rig of equations": EquationFile, "`states.NAME`": State, "`inputs.NAME`": Input}
    entries = {
        "An entry of `simulation.disturbances`": Disturbance,
        "An entry of `simulation.sensor_failures`": SensorFailure,
        "An entry of `simulation.faults`": Fault,
        "`hardware.sensors.NAME`": SensorChannel,
        "`hardware.pumps.NAME`": PumpChannel,
        "`hardware.switches.NAME`": SwitchChannel,
        "`hardware.watchdog`": WatchdogRegister,
    }
    public = "These names of `tank_control` are its public Python interface. Its other modules may change."
    parts = {
        "Commands": [command(name) for name in COMMANDS],
        "Shipped files": [files(kind) for kind in ("rigs", "experiments", "labs")],
        "Rig files": models(tanks | zones | equations),
        "Experiment files": [
            *models({"The top level": ExperimentFile}),
            *sections("safety", "simulation", "hardware"),
            *models(entries),
        ],
        "Lab files": models({"The top level": LabFile, "`rigs.NAME`": LabRig}),
        "Estimators": sections("estimator"),
        "Controllers": sections("controller"),
        "References": sections("reference"),
        "Python": [public, table(["Name", "What it is"], map(python_name, tank_control.__all__)), returned()],
    }
    names = {title: f"{title.lower().replace(' ', '-')}.md" for title in parts}
    index = "\n".join(f"- [{title}]({name})" for title, name in names.items())
    parts["Reference"], names["Reference"] = [index], "README.md"
    mark = "<!-- Made from the code by `python docs/make_reference.py`. -->"
    return {names[title]: "\n\n".join([mark, f"# {title}", *body]) + "\n" for title, body in parts.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for page, text in pages().items():
        (FOLDER / page).write_text(text, encoding="utf-8")
