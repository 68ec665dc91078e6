"""An experiment: a rig, a period, and the settings of everything that runs on it."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from tank_control.controllers import CONTROLLERS
from tank_control.controllers.base import Controller
from tank_control.errors import InputError
from tank_control.estimators import ESTIMATORS
from tank_control.estimators.base import Estimator
from tank_control.experiments.deployment import AUTO as AUTO
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.experiments.simulation_settings import SimulationSettings
from tank_control.experiments.specs import Spec, read_specs
from tank_control.files.documents import FORMAT, check_format
from tank_control.files.own_code import OwnCode
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig
from tank_control.references import REFERENCES
from tank_control.references.base import Profile
from tank_control.registry import Registry
from tank_control.safety.supervisor import SafetySettings
from tank_control.settings import Settings, setting

DEFAULT_TYPES = {"estimator": AUTO, "controller": "manual", "reference": "constant"}
REGISTRIES: dict[str, Registry[Any]] = {"estimator": ESTIMATORS, "controller": CONTROLLERS, "reference": REFERENCES}
SECTIONS: dict[str, type[Settings]] = {
    "safety": SafetySettings,
    "simulation": SimulationSettings,
    "hardware": HardwareSettings,
}
MAX_STEPS = 10**12
MAX_DELAY_STEPS = 10_000

_T = TypeVar("_T")


class ExperimentFile(Settings):
    """The keys at the top of an experiment file."""

    format: int = setting(FORMAT, "The version of the file format.")
    description: str = setting("", "What the experiment shows, in a line.")
    rig: dict[str, Any] = setting(..., "A shipped name, a path relative to this file, or the rig written in place.")
    period: float = setting(
        1.0, "The time between samples; may be in tau, the slowest time constant.", unit="s", ge=1e-4, le=1e6
    )
    duration: float | None = setting(None, "How long it runs; may be in tau. Default: until stopped.", unit="s", gt=0)
    estimator: dict[str, Any] = setting({}, "Its type and settings. Default: the one that the controller needs.")
    controller: dict[str, Any] = setting({}, "Its type and settings. Default: manual.")
    reference: dict[str, Any] = setting({}, "Its type and settings. Default: constant, at the operating point.")
    safety: dict[str, Any] = setting({}, "The timeout and the overflow guard.")
    simulation: dict[str, Any] = setting({}, "How the simulated plant differs from the model.")
    hardware: dict[str, Any] = setting({}, "The port, the protocol and the calibration.")
    specs: dict[str, Any] = setting({}, "Limits on figures and margins, for tankctl check and tankctl mark.")


@dataclass(frozen=True)
class Choice(Generic[_T]):
    """A section's type, its class, and its checked settings."""

    name: str
    kind: type[_T]
    settings: Any


def _check_sections(key: str) -> None:
    """Refuse an unknown top-level key with a better hint, if it is a section's key that lost its indent."""
    models = {name: [model] for name, model in SECTIONS.items()}
    models |= {name: [types.find(each).Settings for each in types.names] for name, types in REGISTRIES.items()}
    meant = [f'"{name}.{key}"' for name, kinds in models.items() if any(key in kind.fields() for kind in kinds)]
    if meant:
        raise InputError(f"is not a known key here. Did you mean {' or '.join(meant)}?", key=key) from None


def _check_other_types(registry: Registry[Any], name: str, unknown: InputError) -> None:
    """Refuse an unknown key with a better hint if other types have it, since then `type` is wrong or missing."""
    if owners := [other for other in registry.names if unknown.key in registry.find(other).Settings.fields()]:
        cause = f'{unknown.cause} It belongs to the type {" or ".join(owners)}, but the type here is "{name}".'
        raise InputError(cause, key=unknown.key) from None


@dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment that stands alone: every file that it named has been read into `document`.

    Get one from `load_experiment`. A section is checked when it is first used, so a node imports only its own part.
    `check` does them all.

    Example:
        >>> experiment = load_experiment({"rig": "johansson_mp", "period": 2, "duration": 60, "controller": "pi"})
        >>> experiment.rig.inputs, experiment.controller.name, experiment.last_step
        (('pump1', 'pump2'), 'pi', 30)
    """

    document: dict[str, Any]
    name: str = "experiment"
    source: str = ""  # the file, for errors
    folder: Path = Path()
    trusted: frozenset[str] = field(default_factory=frozenset)  # import paths from the user's own file or flags
    code: OwnCode = field(default_factory=OwnCode, kw_only=True)  # where those import paths are looked for
    first_release: bool = False  # release 1.0 recorded it, so its parts must answer as they did then

    @classmethod
    def from_json(cls, text: str, *, trusted: frozenset[str] = frozenset(), source: str = "") -> "Experiment":
        """The experiment in a `Settings` message. It opens no file, and imports only what is `trusted`."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict):
            raise InputError("the experiment in its settings is not a JSON object.", source=source)
        experiment = cls(document, str(document.pop("name", "experiment")), source, trusted=trusted)
        with experiment.blame(""):
            check_format(document)
        return experiment

    def to_json(self) -> str:
        """The form that `from_json` reads."""
        return json.dumps({"name": self.name, **self.document})

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Put this file and `key` on an error from within."""
        try:
            yield
        except InputError as error:
            about_the_rig = error.key.startswith("rig.")
            raise error.within(key="" if about_the_rig else key, source=self.source) from None
        except np.linalg.LinAlgError as error:
            cause = f"cannot be designed for this rig with these settings ({error}). Try values nearer the defaults."
            raise InputError(cause, key=key, source=self.source) from None

    @cached_property
    def file(self) -> ExperimentFile:
        """The top level."""
        with self.blame(""):
            try:
                file = ExperimentFile.parse(self.document)
            except InputError as error:
                if error.key in self.document and error.key not in ExperimentFile.fields():
                    _check_sections(error.key)
                raise
            if file.duration is not None and file.duration / file.period > MAX_STEPS:
                raise InputError(f"is more than the limit of {MAX_STEPS:g} periods. Shorten it.", key="duration")
        return file

    @property
    def period(self) -> float:
        """The time between samples, in s."""
        return self.file.period

    @property
    def last_step(self) -> int | None:
        """The step at or just before `duration`; None if it runs until stopped."""
        return None if self.file.duration is None else math.floor(self.file.duration / self.period + 1e-6)

    @cached_property
    def rig(self) -> Rig:
        """The model."""
        document = self.file.rig
        with self.blame("rig"):
            rig = load_rig(document)
            self._check_delay(rig.delay, "delay")
        with self.blame("period"):
            rig.substeps(self.period)
        return rig

    @cached_property
    def simulation(self) -> SimulationSettings:
        """The `simulation` section."""
        rig = self.rig  # outside `blame`, since an error in the rig or the file is not this section's
        with self.blame("simulation"):
            settings = SimulationSettings.parse(self.file.simulation, rig)
            if self.file.simulation.get("delay") is None:
                settings = settings.with_delay_of(rig)
            for name, delay in settings.delay.as_dict().items():
                self._check_delay(delay, f"delay.{name}")
        return settings

    def _check_delay(self, delay: float, key: str) -> None:
        if delay > MAX_DELAY_STEPS * self.period:
            raise InputError(f"is more than the limit of {MAX_DELAY_STEPS} periods. Shorten it.", key=key)

    @cached_property
    def safety(self) -> SafetySettings:
        """The `safety` section, with its defaults worked out."""
        delay = self.simulation.delay
        with self.blame("safety"):
            settings = SafetySettings.parse(self.file.safety)
            if settings.timeout is not None and settings.timeout < self.period:
                cause = f"is {settings.timeout:g} s, shorter than the period of {self.period:g} s, so the pumps would"
                raise InputError(f"{cause} stop between samples. Raise it.", key="timeout")
            self._check_delay(settings.delay or 0.0, "delay")
        return settings.derive(timeout=max(3 * self.period, 1.0), delay=max(delay.sensor + delay.input, self.rig.delay))

    @property
    def simulated_safety(self) -> SafetySettings:
        """`safety` for a simulated plant, whose guard is off if `simulation` says so and `safety` says nothing."""
        if self.simulation.overflow_guard or self.file.safety.get("overflow_guard") is not None:
            return self.safety
        return self.safety.model_copy(update={"overflow_guard": False})

    @property
    def timeout(self) -> float:
        """`safety.timeout`, in s."""
        return self.safety.timeout or 0.0

    @cached_property
    def hardware(self) -> HardwareSettings:
        """The `hardware` section."""
        rig = self.rig
        with self.blame("hardware"):
            return HardwareSettings.parse(self.file.hardware, rig)

    @cached_property
    def specs(self) -> list[Spec]:
        """The `specs` section."""
        values = self.file.specs
        rig = self.rig
        with self.blame("specs"):
            return read_specs(values, rig)

    def type_of(self, section: str) -> str:
        """The `type` of the estimator, controller or reference, as written or by default."""
        name = getattr(self.file, section).get("type")
        return DEFAULT_TYPES[section] if name in (None, "") else str(name)

    def _choose(self, section: str, values: dict[str, Any]) -> Choice[Any]:
        name = str(values["type"])
        given = {key: value for key, value in values.items() if key != "type"}
        rig = self.rig
        with self.blame(section):
            kind = REGISTRIES[section].find(name, self.trusted, self.code)
            try:
                return Choice(name, kind, kind.Settings.parse(given, rig))
            except InputError as error:
                if error.key in values and error.key not in kind.Settings.fields():
                    _check_other_types(REGISTRIES[section], name, error)
                raise

    @cached_property
    def controller(self) -> Choice[Controller]:
        """The `controller` section."""
        return self._choose("controller", {**self.file.controller, "type": self.type_of("controller")})

    @cached_property
    def reference(self) -> Choice[Profile]:
        """The `reference` section."""
        return self._choose("reference", {**self.file.reference, "type": self.type_of("reference")})

    @cached_property
    def needs(self) -> dict[str, Any]:
        """The estimator section that the controller asks for."""
        choice = self.controller
        with self.blame("controller"):
            return choice.kind.needs(self.rig, choice.settings)

    @cached_property
    def estimator(self) -> Choice[Estimator]:
        """The `estimator` section. With no type, its keys go on top of what the controller needs."""
        if (name := self.type_of("estimator")) != AUTO:
            return self._choose("estimator", {**self.file.estimator, "type": name})
        return self._choose("estimator", {**self.needs, **self.file.estimator, "type": self.needs["type"]})

    def following(self, needs: dict[str, Any]) -> "Experiment":
        """This experiment with an automatic estimator replaced by the one that a running controller `needs`.

        Settings that the new type does not have are left out.
        """
        if self.type_of("estimator") != AUTO:
            return self
        with self.blame("estimator"):
            known = ESTIMATORS.find(str(needs.get("type")), self.trusted, self.code).Settings.fields()
        own = {key: value for key, value in self.file.estimator.items() if key in known}
        return replace(self, document={**self.document, "estimator": {**needs, **own}})

    def build(self, section: str) -> Any:
        """A newly designed estimator, controller or profile."""
        choice = getattr(self, section)
        with self.blame(section):
            part = choice.kind(self.rig, choice.settings, self.period)
        if self.first_release:
            part.first_release = True
        return part

    def check(self) -> "Experiment":
        """Check the settings of every section, without designing anything."""
        for section in ("safety", "hardware", "reference", "controller", "estimator", "specs"):
            getattr(self, section)
        return self
