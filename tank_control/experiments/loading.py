"""Reading an experiment, and changing its settings by dotted keys."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tank_control.controllers import CONTROLLERS
from tank_control.errors import InputError
from tank_control.experiments.experiment import DEFAULT_TYPES, Experiment
from tank_control.experiments.overrides import assign
from tank_control.experiments.python_objects import without_objects
from tank_control.files.documents import check_format, read_document
from tank_control.files.locations import locate, shipped
from tank_control.files.own_code import OwnCode
from tank_control.files.units import quantity
from tank_control.plants.loading import describes_a_rig, load_rig
from tank_control.references import REFERENCES
from tank_control.registry import is_import_path

_CODE_KEYS = (*(f"{section}.type" for section in DEFAULT_TYPES), "hardware.protocol")  # these may name a class
_RIG_KEYS = ("rig", "simulation.true_rig")
_NOT_YOURS = "names a file, which is taken only from your own file or flag, never from the network."


def load_experiment(
    experiment: str | Path | Mapping[str, Any] | Experiment, changes: Mapping[str, Any] | None = None
) -> Experiment:
    """Read an experiment, and the files that it names.

    Args:
        experiment: A shipped name, a path, a mapping with a file's keys, or an `Experiment`. In a mapping or
            a change, the `controller` or its `type` may also be a python-control system or a `Controller` class.
        changes: Other settings by dotted key, as `--set` gives them. A new `type` starts its section afresh.

    Example:
        >>> experiment = load_experiment("quanser_mpc", {"controller.horizon": 20, "duration": "2 min"})
        >>> experiment.controller.settings.horizon, experiment.file.duration
        (20, 120.0)
    """
    if isinstance(experiment, Experiment):
        return change(experiment, changes, own=True) if changes else experiment
    if isinstance(experiment, Mapping):
        document, classes = without_objects(experiment)
        blank = Experiment({}, code=OwnCode().with_classes(classes))
        check_format(document)
    else:
        path = locate(experiment, "experiments", "rigs")
        blank = Experiment({}, path.stem, str(path), path.parent, code=OwnCode(path.parent))
        document = read_document(path)
    if isinstance(repeated := document.get("experiment_file"), dict):  # a summary.json or a draws.json
        blank = replace(blank, name=str(document.get("experiment", blank.name)))
        document = repeated
    with blank.blame(""):
        if describes_a_rig(document):
            raise InputError(f'is a rig, but an experiment is needed here. Write one that starts "rig: {blank.name}".')
        if "rigs" in document:
            raise InputError('is a lab file, but an experiment is needed here. Start a lab with "tankctl up".')
        document = {key: _section(key, value) for key, value in document.items()}
        # A rig that a flag replaces need not exist.
        document = _read_rigs(document, blank.folder, skip=changes or {})
    loaded = replace(blank, document=document, trusted=_import_paths(document))
    changed = _apply(loaded, changes or {}, own=True)
    return _read_controller(_read_reference(_scale_times(changed)))


def _scale_times(experiment: Experiment) -> Experiment:
    """Turn a `period` or `duration` such as "30 tau" into seconds, where tau is the rig's slowest time constant."""
    document = dict(experiment.document)
    for key, digits in (("period", 1), ("duration", 2)):
        if isinstance(value := document.get(key), str) and value.endswith("tau") and document.get("rig"):
            with experiment.blame("rig"):
                tau = load_rig(document["rig"]).time_scale
            with experiment.blame(key):
                document[key] = float(f"{quantity(value, 'tau') * tau:.{digits}g}")
    return replace(experiment, document=document)


def change(experiment: Experiment, changes: Mapping[str, Any], *, own: bool = False) -> Experiment:
    """A copy with other settings. Sections are checked when they are used.

    A new `type` starts its section afresh. Only the user's `own` changes, as opposed to those from the
    network, may name code to import or a file to read.
    """
    changed = _apply(experiment, changes, own)
    if not own and _at(changed.document, "reference.file") not in (None, _at(experiment.document, "reference.file")):
        raise InputError(f"{_NOT_YOURS} Send the rows as reference.times and reference.values.", key="reference.file")
    for key in _controller_files(changed):
        if not own and _at(changed.document, key) != _at(experiment.document, key):
            raise InputError(f"{_NOT_YOURS} Send its numbers instead.", key=key)
    sections = {key.split(".")[0] for key in changes}
    changed = _read_reference(changed) if "reference" in sections else changed
    return _read_controller(changed) if "controller" in sections else changed


def _apply(experiment: Experiment, changes: Mapping[str, Any], own: bool) -> Experiment:
    changes, classes = without_objects(changes)
    experiment = replace(experiment, code=experiment.code.with_classes(classes))
    document = experiment.document
    trusted = experiment.trusted
    # Whole sections first, then types, so that neither undoes a single setting.
    for key in sorted(changes, key=lambda key: (key.count("."), not key.endswith(".type"))):
        value = _section(key, changes[key])
        with experiment.blame(""):
            if not own and isinstance(rig := _rig_named(key, value), str) and rig not in shipped("rigs"):
                raise InputError(f"{_NOT_YOURS} Write the rig in place.", key=key)
            document = _changed(document, key, value, experiment.folder)
            check_format(document)
        if own and any(place == key or place.startswith(f"{key}.") for place in _CODE_KEYS):
            trusted |= _import_paths(assign({}, key, value))
    for name in filter(is_import_path, sorted(trusted - experiment.code.classes.keys())):
        experiment.code.read(name.partition(":")[0])  # now, so that a later edit does not reach this experiment
    return replace(experiment, document=document, trusted=trusted)


def _rig_named(key: str, value: Any) -> Any:
    """What one change gives as a whole rig, if anything."""
    return next(filter(None, (_at(assign({}, key, value), place) for place in _RIG_KEYS)), None)


def _section(key: str, value: Any) -> Any:
    """`controller: mpc` is short for `controller: {type: mpc}`."""
    return {"type": value} if key in DEFAULT_TYPES and isinstance(value, str) else value


def _changed(document: dict[str, Any], key: str, value: Any, folder: Path) -> dict[str, Any]:
    section, _, rest = key.partition(".")
    if rest == "type" and section in DEFAULT_TYPES:
        old = document.get(section)
        if isinstance(old, dict) and (old.get("type") or DEFAULT_TYPES[section]) != value:
            shared = REFERENCES.base.Settings.fields() if section == "reference" else {}
            document = {**document, section: {name: item for name, item in old.items() if name in shared}}
    if key.startswith("simulation.true_rig.") and _at(document, "simulation.true_rig") is None:
        document = assign(document, "simulation.true_rig", document.get("rig"))
    if key.startswith("rig.") and isinstance(_at(document, key.rpartition(".")[0]), str):
        # The key reaches into a short form, such as `feeds: tank1`, so the rig is first written in full.
        with contextlib.suppress(InputError):
            document = assign(document, "rig", load_rig(document["rig"]).as_dict())
    # A path in a flag is relative to where the user is, unless only the experiment's folder has it.
    here = isinstance(value, str) and key in _RIG_KEYS and _exists(value)
    return _read_rigs(assign(document, key, value), Path() if here else folder, skip={})


def _exists(name: str) -> bool:
    try:
        return Path(name).is_file()
    except (OSError, ValueError):
        return False


def _at(document: Any, key: str) -> Any:
    """The value at a dotted key, or None."""
    for part in key.split("."):
        document = document.get(part) if isinstance(document, dict) else None
    return document


def _read_rigs(document: dict[str, Any], folder: Path, skip: Mapping[str, Any]) -> dict[str, Any]:
    """The document with the rigs that it names written in place."""
    for key in _RIG_KEYS:
        rig = _at(document, key)
        if rig is None or isinstance(rig, dict):
            continue
        try:
            document = assign(document, key, None if key in skip else load_rig(rig, folder=folder).as_dict())
        except InputError as error:
            raise error.within(key=key) from None
    return document


def _import_paths(document: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(name for place in _CODE_KEYS if ":" in (name := str(_at(document, place))))


def _read_reference(experiment: Experiment) -> Experiment:
    """The experiment with the file that its reference names, if any, written in place."""
    rig = experiment.rig
    with experiment.blame("reference"):
        profile = REFERENCES.find(experiment.type_of("reference"), experiment.trusted, experiment.code)
        values = profile.Settings.read_files(experiment.file.reference, rig, experiment.folder)
    if values is experiment.file.reference:
        return experiment
    return replace(experiment, document={**experiment.document, "reference": values})


def _controller_files(experiment: Experiment) -> list[str]:
    """The keys under which a built-in controller names a file."""
    if experiment.type_of("controller") not in CONTROLLERS.names:
        return []
    return [key for key in ("controller.file", "controller.signal.file") if _at(experiment.document, key) is not None]


def _read_controller(experiment: Experiment) -> Experiment:
    if not _controller_files(experiment):  # then a node that runs no controller need not import one
        return experiment
    rig = experiment.rig
    with experiment.blame("controller"):
        settings = CONTROLLERS.find(experiment.type_of("controller")).Settings
        values = settings.read_files(experiment.file.controller, rig, experiment.folder)
    return replace(experiment, document={**experiment.document, "controller": values})
