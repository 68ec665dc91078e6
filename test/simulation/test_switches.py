"""Float switches in the simulator. The tank has no outlet and fills at 1 cm/s, so each level follows from a time."""

import numpy as np
import pytest

from tank_control import simulate
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.signals import Command, SafetyState
from tank_control.simulation.offline import OfflineLoop
from tank_control.simulation.simulator import Simulator

TANK = {"area": "10 cm^2", "outlet": "0.1 cm^2", "height": "30 cm"}
RIG = {
    "tanks": {"tank": TANK},
    "pumps": {"pump": {"gain": 2e-6, "max": 20, "feeds": "tank"}},
    "controlled": {"tank": "10 cm"},
}
FILLING = {
    "rig": RIG,
    "period": 2,
    "duration": 20,
    "safety": {"overflow_guard": False},
    "controller": {"type": "open_loop", "signal": {"type": "constant", "value": 5}},
    "simulation": {"initial": "20 cm", "true_rig": RIG | {"tanks": {"tank": TANK | {"outlet": 0}}}},
    "hardware": {"switches": {"brim": {"tank": "tank", "level": "24.45 cm"}, "button": {}}},
}


def filling(changes=None):
    return load_experiment(FILLING, changes)


@pytest.mark.parametrize("delay", [0, 0.5, 3])
def test_a_float_stops_the_pump_between_samples_and_only_the_water_on_its_way_still_comes(delay, caplog):
    experiment = filling({"simulation.delay.input": delay})
    loop = OfflineLoop(experiment)
    samples = list(loop)
    first_input = experiment.rig.operating_point.input[0]  # it acts until the first command arrives
    assert samples[-1].true.state[0] == pytest.approx(0.2445 + 0.01 * delay + 0.0005, abs=0.00051)
    assert samples[0].true.input[0] == pytest.approx(first_input if delay else 5)
    assert samples[-1].measurement.safety == SafetyState.STOPPED
    assert caplog.text.count("the switch brim has opened") == 1


def test_the_sample_after_it_reports_the_stop_and_the_mean_input():
    measurement = list(OfflineLoop(filling()))[3].measurement
    assert (measurement.time, measurement.safety) == (6, SafetyState.STOPPED)
    assert measurement.applied == pytest.approx([5 * 0.5 / 2])
    assert measurement.limited.all()


def test_it_holds_after_the_water_has_fallen_until_it_is_rearmed():
    simulator = Simulator(filling({"simulation.true_rig": None, "simulation.initial": "26 cm"}))

    def sent():
        step = simulator.measurement.step
        simulator.offer(Command(run=0, step=step, time=2.0 * step, input=np.array([5.0])))
        return simulator.advance().input[0]

    simulator.rearm()
    assert simulator.tripped_switches == simulator.open_switches == ["brim"]
    assert [sent(), sent(), sent()] == [0, 0, 0]
    assert (simulator.tripped_switches, simulator.open_switches) == (["brim"], [])
    simulator.rearm()
    simulator.supervisor.stopped = False
    assert sent() == 5


def test_each_draw_of_a_batch_is_stopped_by_its_own_switch_as_it_is_alone():
    changes = {"duration": 60, "reference": None, "simulation.uncertainty.sensor_scale": 0.2}
    experiment = load_experiment("quanser_pi", changes | {"hardware.switches.brim": {"tank": "tank2", "level": 0.145}})
    batch = np.array([sample.true.state for sample in OfflineLoop(experiment, range(4))])
    stopped = batch[-1, :, 1] < 0.01
    assert stopped.any() and not stopped.all()
    for draw in range(4):
        assert np.array_equal(batch[:, draw], simulate(experiment, {"simulation.seed": draw}).true)


def test_a_switch_above_the_brim_is_refused():
    with pytest.raises(InputError, match=r"hardware\.switches\.brim\.level.*above the top of tank"):
        simulate(filling({"hardware.switches.brim.level": 27}))
