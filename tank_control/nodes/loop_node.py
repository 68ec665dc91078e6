"""What the plant and the three computing nodes share: the experiment, its parameters, and their announcement."""

import contextlib
import json
import re
import secrets
import socket
from collections.abc import Generator
from typing import Any, ClassVar

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from tank_control.errors import InputError, suggest
from tank_control.experiments.catalogue import rows_of
from tank_control.experiments.experiment import Experiment, ExperimentFile
from tank_control.experiments.loading import change, load_experiment
from tank_control.loop.platform import describe_platform
from tank_control.msg import Settings
from tank_control.ros import parameters, rclpy_internals
from tank_control.ros.diagnostics import OK, Health, Reporter
from tank_control.ros.node import BaseNode
from tank_control.ros.parameters import Described, Option
from tank_control.ros.routing import owners_of
from tank_control.ros.topics import SETTINGS_QOS, SignalPublisher
from tank_control.ros.values import ROS_OWN, to_parameter

_FIXED = "cannot change while the node runs. Start it again with the new value."


def _is_type(parameter: Parameter) -> bool:
    return bool(parameter.name.endswith(".type"))


class LoopNode(BaseNode):
    """A node with an experiment. A subclass makes its parts and topics, and then calls `open`."""

    options: ClassVar[dict[str, Option]] = {"experiment": Option("", "A shipped experiment's name, or a file.")}

    def __init__(self, kind: str, **options: Any) -> None:
        BaseNode.__init__(self, kind, allow_undeclared_parameters=True, **options)
        self.sender = f"{kind}@{socket.gethostname()}/{secrets.token_hex(4)}"
        self._options, changes = parameters.split_overrides(self, self.options)
        if not self.option("experiment"):
            raise InputError("is missing. Add it, as in --ros-args -p experiment:=quanser_mpc.", key="experiment")
        self.experiment = load_experiment(str(self.option("experiment")), changes)
        self.signal_publishers: dict[str, SignalPublisher] = {}
        self._shown: dict[str, Described] = {}
        for service in self.services:
            if service.srv_type is SetParameters:  # rclpy would set them one by one
                rclpy_internals.answer_with(service, self._on_set_parameters)

    def open(self) -> None:
        """Declare the parameters, announce the settings and begin to report."""
        self._settings = self.create_publisher(Settings, "settings", SETTINGS_QOS)
        self.reporter = Reporter(self, self.examine)
        self.retuned()

    def advertise(self, topic: str) -> SignalPublisher:
        """Begin to publish one of the loop's topics."""
        self.signal_publishers[topic] = SignalPublisher(self, topic)
        return self.signal_publishers[topic]

    def option(self, name: str) -> Any:
        """The value of one of `options`."""
        return self._options[name]

    def retune(self, experiment: Experiment) -> None:
        """Take new settings, or raise `InputError` and keep the old."""
        raise InputError(_FIXED)

    def set_option(self, name: str, value: Any) -> None:
        """Take a new value of a live option, or raise `InputError`."""
        self._options[name] = value

    def describe(self) -> dict[str, Described]:
        """The parameters by name, with the values that are in use."""
        described = {}
        for name, option in self.options.items():
            value = self._options[name]
            described[name] = Described("" if value == [] else value, option.description, read_only=not option.live)
        for row in rows_of(ExperimentFile):
            if row.key in ("rig", "period", "duration"):
                value = self.experiment.rig.as_dict() if row.key == "rig" else getattr(self.experiment.file, row.key)
                described |= parameters.describe_row(row.key, row, value, read_only=self.kind not in owners_of(row.key))
        return described

    def announcement(self) -> Settings:
        """The newest settings, and from when they hold."""
        return Settings(
            sender=self.sender,
            node=self.kind,
            experiment=self.experiment.to_json(),
            platform=json.dumps(describe_platform()),
        )

    def examine(self) -> Health:
        """The node's diagnostics."""
        return Health(OK, "running", {"sender": self.sender, "experiment": self.experiment.name})

    def announce(self, message: Settings) -> None:
        """Publish settings."""
        message.header.stamp = self.get_clock().now().to_msg()
        self._settings.publish(message)

    def retuned(self) -> None:
        """Let the parameters and the `settings` topic show the newest settings."""
        self._shown = parameters.show(self, self.describe(), self._shown)
        self.announce(self.announcement())

    def change(self, changes: dict[str, Any]) -> None:
        """Change settings by dotted key, all or none. They may come from anyone, so they can name no code."""
        experiment = change(self.experiment, changes)
        if experiment.document != self.experiment.document:
            self.retune(experiment)
            self.experiment = experiment
            self.retuned()

    # Getting and setting parameters

    def get_parameter(self, name: str) -> Parameter:
        """Also answers for a key that can be set but is not listed, such as `rig` or `reference.steps[0].at`."""
        if self.has_parameter(name):
            return super().get_parameter(name)
        value: Any = {"rig": self.experiment.rig.as_dict(), **self.sections_in_use()}
        try:
            for word in re.sub(r"\[(\d+)\]", r".\1", name).split("."):
                value = value[int(word) if isinstance(value, list) else word]
        except (LookupError, TypeError, ValueError):
            return super().get_parameter(name)
        return Parameter(name, value=to_parameter(value))

    def sections_in_use(self) -> dict[str, Any]:
        """The node's own sections as nested mappings, derived values included."""
        return {}

    def set_parameters(self, parameter_list: list[Parameter]) -> list[SetParametersResult]:
        """Set parameters, each with its own result."""
        plan = self.plan_setting(parameter_list)
        try:
            group = next(plan)
            while True:
                group = plan.send(self.set_parameters_atomically(group))
        except StopIteration as end:
            return list(end.value)

    def _on_set_parameters(self, request: Any, response: Any) -> Any:
        given = [Parameter.from_parameter_msg(each) for each in request.parameters]
        response.results = self.set_parameters(given)
        return response

    def plan_setting(
        self, given: list[Parameter]
    ) -> Generator[list[Parameter], SetParametersResult, list[SetParametersResult]]:
        """Yields each group of `given` to set atomically, is sent its result, and returns one result a parameter.

        `ros2 param load` sends a whole section in the order of the alphabet, and it may be valid only as a whole. So
        the settings are tried together first. If that is refused they go one by one, a `type` before the rest.
        """
        settings = [each for each in given if self._is_live_setting(each.name)]
        results = {}
        if len(settings) > 1:
            together = SetParametersResult(successful=True)
            # The node's own dump changes nothing, so that what is derived stays so.
            if not all(map(self._is_in_use, settings)):
                together = yield settings
            if together.successful:
                results = {id(each): together for each in settings}
        for parameter in sorted(given, key=_is_type, reverse=True):
            if id(parameter) not in results:
                results[id(parameter)] = yield [parameter]
        return [results[id(each)] for each in given]

    def _is_live_setting(self, key: str) -> bool:
        is_fixed = key in self._shown and self._shown[key].read_only
        return self.kind in owners_of(key) and key not in self.options and not is_fixed

    def _is_in_use(self, parameter: Parameter) -> bool:
        """Whether the node has that value already, however it is written."""
        if not self.has_parameter(parameter.name):
            return False
        present = self.get_parameter(parameter.name)
        with contextlib.suppress(InputError):
            in_use = parameters.read_setting(present)
            if isinstance(in_use, str) and in_use == parameter.value:  # `ros2 param load` takes the quotes off "%"
                return True
            return bool(in_use == parameters.read_setting(parameter))
        return bool(present.value == parameter.value)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Set parameters, or refuse them with the reason.

        This replaces rclpy's, because setting one may change, add or remove others, and "14 cm" is to read 0.14.
        """
        if [parameter.name for parameter in parameter_list] == ["use_sim_time"]:
            return super().set_parameters_atomically(parameter_list)
        try:
            self._take(parameter_list)
        except InputError as error:
            blames_the_file = error.source == self.experiment.source
            reason = str(InputError(error.cause, key=error.key) if blames_the_file else error)
        except Exception as error:  # a design that fails in its own way must not end a running loop
            reason = f"these settings cannot be used: {type(error).__name__}: {error}"
        else:
            return SetParametersResult(successful=True)
        self.get_logger().warning(f"Refused: {reason}")
        return SetParametersResult(successful=False, reason=reason)

    def changes_in(self, given: list[Parameter]) -> dict[str, Any]:
        """The changes to the experiment that `given` asks for. Raises `InputError` for a key that cannot be set."""
        changes = {}
        for parameter in given:
            key = parameter.name
            owners = owners_of(key)
            if key.startswith("rig.") and self._is_in_use(parameter):
                continue  # most of a dump, and the file may write the same in another way
            if self._is_live_setting(key):
                changes[key] = parameters.read_setting(parameter)
            elif key in self.options and self.options[key].live:
                continue
            elif key in self._shown or key.partition(".")[0] in ROS_OWN:
                if not self._is_in_use(parameter):
                    raise InputError(_FIXED, key=key)
            elif owners:
                raise InputError(f"belongs to the {' or '.join(owners)} node. Set it there.", key=key)
            else:
                raise InputError(f"is not a parameter. {suggest(key, self._shown)}", key=key)
        return changes

    def _take(self, given: list[Parameter]) -> None:
        changes = self.changes_in(given)
        options = {
            each.name: each.value for each in given if each.name in self.options and self.options[each.name].live
        }
        before = {name: self.option(name) for name in options}
        try:
            for name, value in options.items():
                self.set_option(name, value)
            self.change(changes)
        except Exception:
            for name, value in before.items():
                self.set_option(name, value)
            raise
        if options:
            self.retuned()
