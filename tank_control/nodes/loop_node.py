"""What the plant and the three computing nodes share: the experiment, its parameters, and their announcement."""

import json
import secrets
import socket
from typing import Any, ClassVar

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter

from tank_control.errors import InputError, suggest
from tank_control.experiments.catalogue import rows_of
from tank_control.experiments.experiment import Experiment, ExperimentFile
from tank_control.experiments.loading import change, load_experiment
from tank_control.loop.platform import describe_platform
from tank_control.msg import Settings
from tank_control.ros import parameters
from tank_control.ros.diagnostics import OK, Health, Reporter
from tank_control.ros.parameters import Described, Option
from tank_control.ros.routing import owners_of
from tank_control.ros.topics import SETTINGS_QOS, Outlet

_STEADY = Clock(clock_type=ClockType.STEADY_TIME)  # shared, since the executor spends a thread on each clock
_FIXED = "cannot change while the node runs. Start it again with the new value."


class LoopNode(Node):
    """A node with an experiment. A subclass makes its parts and topics, and then calls `open`."""

    options: ClassVar[dict[str, Option]] = {"experiment": Option("", "A shipped experiment's name, or a file.")}

    def __init__(self, kind: str, **options: Any) -> None:
        Node.__init__(
            self, kind, allow_undeclared_parameters=True, automatically_declare_parameters_from_overrides=True,
            **options,
        )  # fmt: skip
        self.kind, self.finished = kind, False
        self.sender = f"{kind}@{socket.gethostname()}/{secrets.token_hex(4)}"
        self._options, changes = parameters.split_overrides(self, self.options)
        if not self.option("experiment"):
            raise InputError("is missing. Add it, as in --ros-args -p experiment:=quanser_mpc.", key="experiment")
        self.experiment = load_experiment(str(self.option("experiment")), changes)
        self.outlets: dict[str, Outlet] = {}
        self._shown: dict[str, Described] = {}

    def open(self) -> None:
        """Declare the parameters, announce the settings and begin to report."""
        self._settings = self.create_publisher(Settings, "settings", SETTINGS_QOS)
        self.reporter = Reporter(self, self.kind, self.examine)
        self.retuned()

    def create_timer(self, timer_period_sec: float, callback: Any, **options: Any) -> Any:
        """A timer that setting the PC's clock cannot disturb."""
        return super().create_timer(timer_period_sec, callback, **{"clock": _STEADY, **options})

    def outlet(self, topic: str) -> Outlet:
        """Begin to publish one of the loop's topics."""
        self.outlets[topic] = Outlet(self, topic)
        return self.outlets[topic]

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
        described = {
            name: Described(
                self._options[name] if self._options[name] != [] else "", option.description, "", not option.live
            )
            for name, option in self.options.items()
        }
        for row in rows_of(ExperimentFile):
            if row.key in ("rig", "period", "duration"):
                fixed = self.kind not in owners_of(row.key)
                described[row.key] = parameters.describe_row(
                    row, getattr(self.experiment.file, row.key), read_only=fixed
                )
        return described

    def announcement(self) -> Settings:
        """The newest settings, and from when they hold."""
        return Settings(
            sender=self.sender, node=self.kind, experiment=self.experiment.to_json(),
            platform=json.dumps(describe_platform()),
        )  # fmt: skip

    def examine(self) -> Health:
        """The node's diagnostics."""
        return Health(OK, "running", {"sender": self.sender, "experiment": self.experiment.name})

    def announce(self, message: Settings) -> None:
        """Publish settings."""
        message.header.stamp = self.get_clock().now().to_msg()
        self._settings.publish(message)

    def retuned(self) -> None:
        """Let the parameters and the `settings` topic show the newest settings."""
        wanted = self.describe()
        parameters.show(self, wanted, self._shown)
        self._shown = wanted
        self.announce(self.announcement())

    def change(self, changes: dict[str, Any]) -> None:
        """Change settings by dotted key, all or none. They may come from anyone, so they can name no code."""
        experiment = change(self.experiment, changes)
        if experiment.document != self.experiment.document:
            self.retune(experiment)
            self.experiment = experiment
            self.retuned()

    def set_parameters(self, parameter_list: list[Parameter]) -> list[SetParametersResult]:
        """Set parameters one by one."""
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Set parameters, or refuse them with the reason.

        This replaces rclpy's, because setting one may change, add or remove others, and "14 cm" is to read 0.14.
        """
        if all(parameter.name.partition(".")[0] in parameters.ROS_OWN for parameter in parameter_list):
            return super().set_parameters_atomically(parameter_list)
        try:
            self._take(parameter_list)
        except InputError as error:
            reason = (
                str(InputError(error.cause, key=error.key)) if error.source == self.experiment.source else str(error)
            )
        except Exception as error:  # a design that fails in its own way must not end a running loop
            reason = f"these settings cannot be used: {type(error).__name__}: {error}"
        else:
            return SetParametersResult(successful=True)
        self.get_logger().warning(f"Refused: {reason}")
        return SetParametersResult(successful=False, reason=reason)

    def _take(self, given: list[Parameter]) -> None:
        changes, options = {}, {}
        for parameter in given:
            key, shown = parameter.name, self._shown.get(parameter.name)
            if shown and shown.read_only:
                if shown.value not in (parameter.value, parameters.read_setting(parameter)):
                    raise InputError(_FIXED, key=key)
            elif key in self.options:
                options[key] = parameter.value
            elif self.kind in (owners := owners_of(key)):
                changes[key] = parameters.read_setting(parameter)
            elif owners:
                raise InputError(f"belongs to the {' or '.join(owners)} node. Set it there.", key=key)
            else:
                raise InputError(f"is not a parameter. {suggest(key, self._shown)}", key=key)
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
