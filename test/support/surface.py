"""Everything that users' programs and files can depend on, one line a name. Run it to pin what was added."""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import tank_control
from tank_control.cli.main import COMMANDS, parser_of
from tank_control.experiments.catalogue import catalogue, rows_of
from tank_control.settings import Settings

ROOT = Path(__file__).parents[2]
PINNED = ROOT / "test" / "data" / "surface.txt"
INTERNAL = {"code", "first_release"}  # members of public classes that only the package itself uses


def _call(function):
    bare = [
        parameter.replace(
            annotation=parameter.empty, default=parameter.empty if parameter.default is parameter.empty else ...
        )
        for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def _members(kind):
    if issubclass(kind, enum.Enum):
        return [f"{member.name}={member.value}" for member in kind]
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name, member in list(vars(kind).items()):
        member = getattr(member, "__func__", member)
        if not name.startswith(("_", "model_")) or (name == "__init__" and not dataclasses.is_dataclass(kind)):
            names.append(f"{name}{_call(member)}" if inspect.isfunction(member) else name)
    return [name for name in names if name not in INTERNAL]


def _attributes():
    """What objects get when they are made, and so their classes do not show."""
    experiment = tank_control.load_experiment("quanser_pi")
    layout = "states inputs sensors outputs sensor_index output_index set_point input_units capacity"
    limits = "floor ceiling state_min state_max span input_min input_max effective_min"
    public = {
        "Rig": (experiment.rig, f"{layout} {limits}"),
        "Controller": (experiment.build("controller"), "rig settings period"),
        "Estimator": (experiment.build("estimator"), "rig settings period"),
        "Profile": (experiment.build("reference"), "rig settings period"),
        "InputError": (tank_control.InputError(""), "cause key source"),
    }
    for kind, (instance, names) in public.items():
        yield from (f"python {kind}.{name}" for name in names.split() if hasattr(instance, name))


def _returned():
    """Of the classes that the public functions return, only these members are public."""
    from tank_control import identification
    from tank_control.analysis import comparison, design
    from tank_control.experiments.experiment import Choice
    from tank_control.linear.model import Equilibrium, LinearModel
    from tank_control.simulation import draw_results, scores

    public = {
        Choice: "name kind settings",
        Equilibrium: "state input",
        LinearModel: "A B E C Cs state input period sampled",
        comparison.Comparison: "results metrics as_csv plot",
        design.Design: "rig figures",
        draw_results.DrawResults: "experiment settings summary scores write",
        scores.Scores: "numbers reachable largest settling_time cost overflowed",
        identification.Log: "source notes measured",
        identification.Fit: "rig estimates sensors fitted held_out validation verdict notes",
        identification.FittedValue: "key value old uncertainty unit status relies_on",
        identification.Agreement: "scores verdict",
        identification.Score: "name rmse noise variation verdict",
        identification.StepModel: "input output at size gain time_constant delay lambda_ kp ki score warnings",
    }
    for kind, names in public.items():
        members = {member.partition("(")[0]: member for member in _members(kind)}
        yield from (f"returned {kind.__name__}.{members[name]}" for name in names.split())


def _python():
    for name in tank_control.__all__:
        thing = getattr(tank_control, name)
        yield f"python {name}{'' if inspect.isclass(thing) else _call(thing)}"
        yield from (f"python {name}.{member}" for member in (_members(thing) if inspect.isclass(thing) else ()))


def _flags():
    for command in COMMANDS:
        for action in parser_of(command)._actions[1:]:
            yield from (f"flag {command} {name}" for name in action.option_strings or [action.dest.upper()])


def _settings():
    for entry in catalogue():
        place = f"{entry.section}[{entry.type}]" if entry.type else entry.section
        yield f"setting {place}"
        yield from (f"setting {place}.{row.key} {'|'.join(map(str, row.choices))}".strip() for row in entry.rows)


def _file_keys():
    from tank_control.experiments import experiment, fault_settings, hardware_settings, lab, simulation_settings
    from tank_control.plants.equations import file as equation_file
    from tank_control.plants.tanks import file as tank_file
    from tank_control.plants.tanks import shapes
    from tank_control.plants.thermal import file as thermal_file

    rig_files = (tank_file, shapes, thermal_file, equation_file)
    for module in (experiment, fault_settings, hardware_settings, lab, simulation_settings, *rig_files):
        for name, model in inspect.getmembers(module, inspect.isclass):
            if issubclass(model, Settings) and model.__module__ == module.__name__:
                yield from (f"key {name}.{row.key}" for row in rows_of(model))


def _ros():
    from tank_control.nodes import controller, estimator, hardware, reference, simulator

    for module in (controller, estimator, hardware, reference, simulator):
        kind = module.__name__.rpartition(".")[2]
        yield from (f"parameter {kind} {name}" for name in getattr(module, f"{kind.capitalize()}Node").options)
    for path in (ROOT / "msg").glob("*.msg"):
        fields = [" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines()]
        yield f"message {path.stem}: {'; '.join(filter(None, fields))}"  # one line: a bag breaks on any change
    for path in (ROOT / "launch").glob("*.launch.py"):
        names = re.findall(r"^ +(\w+)=(?:\(|launching\.)", path.read_text(), re.MULTILINE)
        yield from (f"launch {path.name} {name}" for name in names)


def _narrower_choices(present):
    """The pinned lines of settings that have since gained choices, and lost none."""
    choices = {line.rpartition(" ")[0]: set(line.rpartition(" ")[2].split("|")) for line in present if "|" in line}
    for line in PINNED.read_text().splitlines():
        setting, _, pinned = line.rpartition(" ")
        if line.startswith("setting ") and set(pinned.split("|")) <= choices.get(setting, set()):
            yield line


def _fewer_keywords(present):
    """The pinned signatures that have since gained optional keyword arguments at their end."""
    for line in PINNED.read_text().splitlines():
        start = re.escape(line.removesuffix(")"))
        extended = re.compile(rf"{start}{'' if '*' in line else r'(, [*])?'}(, \w+=\.\.\.)+\)")
        if line.startswith("python ") and any(extended.fullmatch(each) for each in present):
            yield line


def surface():
    parts = (_python, _attributes, _returned, _flags, _settings, _file_keys, _ros)
    present = {line for lines in parts for line in lines()}
    return present | set(_narrower_choices(present)) | set(_fewer_keywords(present))


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))
