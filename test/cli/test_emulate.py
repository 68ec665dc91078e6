import signal

import pytest
from pymodbus.client import ModbusSerialClient

from support.processes import Processes, wait_until
from tank_control.cli.main import main
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.emulation.emulator import Emulator
from tank_control.hardware.ports.serial_port import SerialPort
from tank_control.hardware.protocols.frames import Frame, FrameParser
from tank_control.hardware.wiring import Wiring


def test_pymodbus_own_client_fills_an_emulated_tank(tmp_path):
    link = tmp_path / "port"
    with Processes(tmp_path) as processes:
        shut = "simulation.true_rig.tanks.tank1.outlet=0"  # so that the water stays until it is seen
        emulator = processes.tankctl("emulate", "quanser_modbus", "--link", link, "--set", shut)
        emulator.says(f"hardware.port={link}")
        with ModbusSerialClient(str(link), timeout=10) as client:
            assert client.read_input_registers(0, count=2).registers == [1000, 1000]  # empty: 4 cm / 0.04 mm
            assert client.read_input_registers(2).exception_code == 2
            client.write_register(0, 10000)
            wait_until(lambda: client.read_input_registers(0).registers[0] > 1200, "water")
            wait_until(lambda: client.read_holding_registers(0).registers == [0], "the watchdog")
        assert emulator.end(signal.SIGTERM) == 0
    assert not link.is_symlink()


def test_the_emulated_rig_is_the_true_rig_with_its_failures():
    changes = {
        "simulation.true_rig.tanks.tank1.outlet": 0,
        "simulation.sensor_failures": [{"at": 2, "sensor": "tank1"}],
    }
    emulator = Emulator(load_experiment({"rig": "quanser_single"}, changes))
    rig = load_experiment({"rig": "quanser_single"}).rig

    def ask(word, values, now):
        emulator.advance(now)
        return FrameParser().feed(emulator.device.receive(Frame(1, word, values).encode(), now))[0]

    ask("HELLO", (), 0)
    ask("SET", (65535, 0, 0, 0), 0)
    # The watchdog ends the flow after 0.8 s, and nothing drains.
    level = 0.8 * rig.supply[0, 0] * rig.input_max[0] / rig.capacity[0]
    ask("HELLO", (), 1.5)
    assert ask("SET", (0, 0, 0, 0), 1.5).values[0] / 65535 == pytest.approx(0.1 + 0.8 * level / 0.3, abs=2e-3)
    assert ask("SET", (0, 0, 0, 0), 2.1).values[0] == 65535


@pytest.mark.parametrize("given", [{}, {"hardware.sensors.tank1.channel": 7, "hardware.pumps.pump2.scale": 1e-3}])
def test_the_registers_that_it_chooses_are_enough_for_a_modbus_host(given):
    experiment = load_experiment("quanser_pi", {"hardware.protocol": "modbus", **given})
    emulator = Emulator(load_experiment(experiment, {"simulation.initial": [0.05, 0.2, 0, 0]}))
    settings = load_experiment(experiment, emulator.assumed).hardware
    sensors = Wiring(experiment.rig, settings, SerialPort(settings)).sensors
    counts = tuple(emulator.device.readings.values())
    assert sensors.levels(counts) == pytest.approx([0.05, 0.2], abs=1e-5)
    assert not emulator.assumed.keys() & given.keys()


def test_a_link_in_a_missing_folder_is_bad_input(tmp_path, capsys):
    assert main(["emulate", "quanser_pi", "--link", str(tmp_path / "absent" / "port")]) == 2
    assert "cannot be made" in capsys.readouterr().err
