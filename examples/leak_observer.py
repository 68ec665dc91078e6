"""An estimator of your own: it learns the flow that the model lacks."""

import numpy as np

from tank_control import Belief, DisturbanceKind, Estimator, Settings, setting


class LeakObserverSettings(Settings):
    time_constant: float = setting(5.0, "How fast a leak is learnt.", unit="s", gt=0)


class LeakObserver(Estimator):
    """Trusts the readings, and puts each surprise down to an inflow."""

    Settings = LeakObserverSettings
    kind = DisturbanceKind.INFLOW

    def start(self, measured, applied, mid_run):
        self.state = self.first_state(measured, applied, mid_run)
        self.inflow = np.zeros(len(self.rig.states))

    def predict(self, applied):
        self.state = self.rig.advance(self.state, applied, self.period, self.inflow)

    def correct(self, measured):
        predicted, self.state = self.state, self.with_readings(self.state, measured)
        self.inflow = self.inflow + (self.state - predicted) * self.rig.capacity / self.settings.time_constant
        return Belief(self.state, self.inflow)
