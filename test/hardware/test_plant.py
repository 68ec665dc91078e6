"""The hardware plant in simulated time."""

import numpy as np
import pytest

from support.bench_rig import OWN_DEVICE, PROTOCOLS, BenchRig
from support.fault_trial import FAULTS, SWITCH_FAULT, TOPIC_FAULTS, Trial
from support.wire import Wire
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.emulation.firmware import FirmwareDevice
from tank_control.hardware.plant import HardwarePlant
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.signals import Command, SafetyState


class Bench:
    def __init__(self, period=1.0, **keys):
        self.experiment = experiment = load_experiment({"rig": "quanser_quadruple", "period": period, **keys})
        self.water, self.device = BenchRig(experiment.rig, 0.05), FirmwareDevice()
        self.wire = Wire(self.device, advance=lambda until: self.water.serve(self.device, until))
        self.plant = HardwarePlant(experiment.rig, experiment.hardware, experiment.safety, period, 1, self.wire)
        self.plant.open()
        self.plant.activate()
        self.seen, self.arrivals = [], []
        self.control = lambda measurement: Command(run=1, step=measurement.step, input=np.array([5.5, 11.0]))

    def run(self, seconds):
        end = self.wire.time + seconds
        while self.wire.time < end:
            measurements = self.plant.poll()
            for measurement in measurements:
                self.seen.append(measurement)
                self.arrivals.append(self.plant.time)
                if command := self.control(measurement):
                    self.plant.offer(command)
            if not measurements:
                self.wire.wait(min(self.plant.due, end))
        return self.seen[-1]

    @property
    def pumping(self):
        return any(self.device.outputs.values())


def test_samples_do_not_drift_though_each_takes_time():
    bench = Bench(period=0.03)
    bench.run(30.01)
    assert [measurement.step for measurement in bench.seen] == list(range(1001))
    lateness = np.array(bench.arrivals) - 0.03 * np.arange(1001)
    assert 0 < lateness.min() <= lateness.max() <= 3 * bench.wire.latency
    assert bench.plant.overruns == 0


def test_applied_starts_at_zero_and_is_then_the_mean_that_the_pumps_got():
    bench = Bench()
    bench.run(2.25)
    bench.plant.supervisor.stopped = True
    bench.run(1)
    applied = np.array([measurement.applied for measurement in bench.seen])
    assert applied == pytest.approx(np.outer([0, 1, 1, 0.25], [5.5, 11]), abs=0.1)
    assert [measurement.limited.any() for measurement in bench.seen] == [False, False, False, True]
    assert bench.seen[-1].safety == SafetyState.STOPPED


def test_the_watchdog_is_fed_through_a_period_of_many_seconds():
    bench = Bench(period=10)
    assert bench.run(21).applied == pytest.approx([5.5, 11], abs=1e-3)
    assert bench.plant.link.failures == 0


def test_the_timeout_stops_the_pumps_between_samples():
    bench = Bench(period=2, safety={"timeout": 2.5})
    bench.run(1)
    bench.control = lambda measurement: None
    bench.run(1.49)
    assert bench.pumping
    bench.run(0.03)
    assert not bench.pumping


def test_steps_that_the_process_slept_through_are_reported_and_time_stays_true(caplog):
    bench = Bench(period=0.1)
    bench.run(0.25)
    bench.wire.sleep(bench.wire.time + 0.5)
    bench.run(0.1)
    assert [measurement.step for measurement in bench.seen] == [0, 1, 2, 7, 8]
    assert bench.plant.overruns == 4
    assert "Overrun" in caplog.text


def test_a_device_slower_than_the_period_is_an_overrun_and_still_gives_readings(caplog):
    bench = Bench(period=0.02)
    bench.wire.latency = 0.05
    bench.run(2)
    good = [np.isfinite(measurement.values).all() for measurement in bench.seen]
    assert [measurement.step for measurement in bench.seen] == list(range(len(good)))
    assert sum(good) > 10
    assert good.count(False) == bench.plant.overruns > 0
    assert "took longer than a period" in caplog.text


def test_a_silent_device_gives_nan_at_every_step_and_one_message(caplog):
    bench = Bench(period=0.05)
    bench.run(1)
    bench.wire.inject("silent")
    last = bench.run(3)
    assert [measurement.step for measurement in bench.seen] == list(range(len(bench.seen)))
    assert np.isnan([measurement.values for measurement in bench.seen[21:]]).all()
    assert (last.safety, last.applied.tolist(), last.limited.all()) == (SafetyState.OFFLINE, [0, 0], True)
    assert caplog.text.count("Nothing on") == 1


def test_an_inactive_plant_keeps_its_pumps_off_whatever_it_is_told():
    bench = Bench()
    bench.run(1.5)
    bench.plant.deactivate()
    bench.run(0.02)
    assert not bench.pumping
    assert not bench.run(3).applied.any()
    bench.plant.activate()
    bench.run(1.5)
    assert bench.pumping


def test_a_long_outage_winds_nothing_up():
    def overshoot(outage):
        bench = Bench(controller={"type": "pi"})
        estimator, reference, controller = (
            stage(bench.experiment) for stage in (EstimatorStage, ReferenceStage, ControllerStage)
        )
        bench.control = lambda sample: controller.answer(estimator.answer(sample), reference.answer(sample))
        bench.run(2.5)  # far below the set point, where an integrator would run away
        bench.wire.inject("unplugged")
        bench.run(outage)
        bench.wire.inject(None)
        assert bench.run(120).values == pytest.approx([0.10, 0.14], abs=3e-3)
        return bench.water.highest[:2]

    assert overshoot(150) == pytest.approx(overshoot(40), abs=2e-3)


@pytest.mark.parametrize("seed", range(len(FAULTS)), ids=FAULTS)
def test_the_floor_stays_dry_through_each_kind_of_fault(seed):
    assert Trial(seed).run().failures == set()


@pytest.mark.parametrize(
    ("protocol", "fault"),
    [
        *((protocol, SWITCH_FAULT) for protocol in PROTOCOLS if protocol != "tclab"),
        *((protocol, "late_answer") for protocol in ("modbus_tcp", "tclab", OWN_DEVICE)),
        *(("topics", fault) for fault in TOPIC_FAULTS),
        ("modbus", "silent"),
        ("tclab", "bad_checksum"),
        (OWN_DEVICE, "raising"),
    ],
)
def test_the_floor_stays_dry_on_each_protocol_behind_an_echo(protocol, fault):
    assert Trial(3, protocol=protocol, fault=fault, echo=True).run().failures == set()


def test_a_switch_holds_the_plant_until_it_is_closed_and_the_plant_is_resumed(caplog):
    bench = Bench(period=10, hardware={"switches": {"brim": {"channel": 4}}})
    assert bench.run(1).safety == SafetyState.STOPPED  # nothing is wired to that input
    bench.plant.rearm()
    bench.device.readings[4] = 65535
    bench.run(1)
    assert (bench.pumping, bench.plant.stopped_by) == (False, ["brim"])
    bench.plant.rearm()
    assert bench.plant.stopped_by == []
    bench.plant.supervisor.stopped = False
    bench.run(0.1)
    assert bench.pumping
    assert caplog.text.count("The switch brim has opened") == 1


def test_late_modbus_answers_to_both_reads_and_writes_give_no_old_level():
    assert Trial(187).run().failures == set()


@pytest.mark.parametrize("seed", [682, 893, 985])
def test_a_cascade_that_comes_down_faster_than_its_model_does_not_overflow(seed):
    assert Trial(seed).run().failures == set()


def test_the_campaign_notices_a_missing_guard_and_a_slow_watchdog():
    assert Trial(FAULTS.index("full_power"), {"safety.overflow_guard": False}).run().failures == {
        "a measured tank overflowed"
    }
    slow = {"hardware.watchdog": {"register": 100, "timeout": 5}, "safety.overflow_guard": False}
    trials = (Trial(seed, slow) for seed in range(FAULTS.index("dead_plant_node"), 1000, len(FAULTS)))
    trial = next(trial for trial in trials if trial.protocol == "modbus" and trial.ends - trial.begins > 2)
    assert "the pumps outlasted the watchdog" in trial.run().failures
