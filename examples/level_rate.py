"""A controller of your own: feedback linearisation."""

import numpy as np

from tank_control import Controller, ControllerSettings, DisturbanceKind, setting


class LevelRateSettings(ControllerSettings):
    time_constant: float = setting(5.0, "How fast each level closes on its set point.", unit="s", gt=0)


class LevelRate(Controller):
    """Asks the model for the input at which each level moves at (set point - level) / time_constant."""

    Settings = LevelRateSettings

    def step(self, estimate, reference):
        rig, controlled = self.rig, self.rig.output_index
        inflow = estimate.disturbance if estimate.disturbance_kind == DisturbanceKind.INFLOW else None
        wanted = (reference.value - self.outputs(estimate)) / self.settings.time_constant
        idle = rig.rates(estimate.state, rig.effective_min, inflow)[controlled]
        _, B = rig.jacobians(estimate.state)
        return rig.effective_min + np.linalg.pinv(B[controlled]) @ (wanted - idle)
