"""The signals node: each of the loop's numbers under its own name, for tools such as PlotJuggler and rqt_plot."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import re
import sys
from collections.abc import Sequence
from typing import Any, ClassVar

from std_msgs.msg import Float64

from tank_control.arrays import Array
from tank_control.controllers.base import estimated_levels
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.msg import Settings
from tank_control.plants.rig import Rig
from tank_control.ros import parameters
from tank_control.ros.diagnostics import OK, WARN, Health, Reporter
from tank_control.ros.node import BaseNode
from tank_control.ros.parameters import Option
from tank_control.ros.process import run_node
from tank_control.ros.topics import SETTINGS_QOS, listen
from tank_control.signals import Command, DisturbanceKind, Estimate, Measurement, Reference, TrueState

_DEPTH = 256


def _topic_word(name: str) -> str:
    """A tank's or a pump's name, as far as a topic may hold it."""
    word = re.sub(r"[\W_]+", "_", name, flags=re.ASCII)
    return f"n{word}" if word[0].isdigit() else word


class SignalsNode(BaseNode):
    """Publishes a `std_msgs/Float64` on `signals/GROUP/NAME`, such as `signals/measured/tank1`, in SI units.

    It takes the names from the settings that the rig's nodes announce, so it needs no parameters.
    """

    options: ClassVar[dict[str, Option]] = {
        "experiment": Option("", "The experiment whose names to use until a node announces one."),
    }

    def __init__(self, **options: Any) -> None:
        super().__init__("signals", **options)
        chosen, changes = parameters.split_overrides(self, self.options)
        parameters.show_fixed(self, self.options, chosen)
        self._rig: Rig | None = None
        if chosen["experiment"]:
            self._rig = load_experiment(str(chosen["experiment"]), changes).rig
        self._by_signal: dict[tuple[str, str], Any] = {}  # the publishers, by group and name
        Reporter(self, self.examine)
        self.create_subscription(Settings, "settings", self._on_settings, SETTINGS_QOS)
        for topic in ("true_state", "command", "reference", "estimate", "measurement"):
            listen(self, topic, self._on_signal)

    def _on_settings(self, message: Settings) -> None:
        try:
            self._rig = Experiment.from_json(message.experiment).rig
        except (InputError, ValueError, TypeError) as error:
            self.get_logger().warning(f"The {message.node}'s settings cannot be read: {error}")

    def _on_signal(self, signal: Measurement | Estimate | Reference | Command | TrueState, stamp: int) -> None:
        rig = self._rig
        if rig is None:
            return
        match signal:
            case Measurement():
                self._publish("measured", rig.sensors, signal.values)
                self._publish("applied", rig.inputs, signal.applied)
            case Estimate():
                self._publish_estimate(rig, signal)
            case Reference():
                self._publish("reference", rig.outputs, signal.value)
            case Command():
                self._publish("command", rig.inputs, signal.input)
            case TrueState():
                self._publish("true", rig.states, signal.state)

    def _publish_estimate(self, rig: Rig, estimate: Estimate) -> None:
        at_sensors = estimate.disturbance_kind == DisturbanceKind.OUTPUT
        disturbed = rig.sensors if at_sensors else rig.states
        self._publish("disturbance", disturbed, estimate.disturbance)
        if len(estimate.state) == len(rig.states) and not (at_sensors and len(estimate.disturbance) != len(disturbed)):
            self._publish("estimate", rig.states, estimated_levels(rig, estimate))

    def _publish(self, group: str, names: Sequence[str], values: Array) -> None:
        if len(values) != len(names):  # not given, or of another rig
            return
        for name, value in zip(names, values.tolist(), strict=True):
            if (group, name) not in self._by_signal:
                topic = f"signals/{group}/{_topic_word(name)}"
                self._by_signal[group, name] = self.create_publisher(Float64, topic, _DEPTH)
            self._by_signal[group, name].publish(Float64(data=value))

    def examine(self) -> Health:
        """The node's diagnostics."""
        if self._rig is None:
            return Health(WARN, "waiting for a node's settings, which hold the names")
        return Health(OK, "running", {"topics": len(self._by_signal)})


def main() -> int:
    """Run the node until it is interrupted."""
    return run_node(SignalsNode)


if __name__ == "__main__":
    sys.exit(main())
