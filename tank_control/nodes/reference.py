"""The reference node: `measurement` and `setpoint` to `reference`."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import sys
from typing import Any

from tank_control.errors import InputError
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.msg import Setpoint
from tank_control.nodes.stage_node import StageNode
from tank_control.ros.diagnostics import OK, WARN, Health
from tank_control.ros.process import run_node
from tank_control.ros.topics import LOOP_QOS, listen


class ReferenceNode(StageNode[ReferenceStage]):
    """Runs the profile, until an operator's set point replaces it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(ReferenceStage, **options)
        self.open()
        self.create_subscription(Setpoint, "setpoint", self._on_setpoint, LOOP_QOS)
        listen(self, "measurement", self.on_measurement)

    def _on_setpoint(self, message: Setpoint) -> None:
        try:
            self.change({"reference.type": "constant", "reference.value": list(message.value)})
        except InputError as error:
            self.get_logger().warning(f"Refused a set point that {error.cause}")

    def examine(self) -> Health:
        health = super().examine()
        last = self.stage.last
        if health.level == OK and last is not None and last.reason:
            return Health(WARN, f"the set point is projected: {last.reason}", health.values)
        return health


def main() -> int:
    """Run the node until it is interrupted."""
    return run_node(ReferenceNode)


if __name__ == "__main__":
    sys.exit(main())
