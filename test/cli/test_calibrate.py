import os
import select
import signal
import subprocess
import sys

import pytest

from support.desk import QUICK_RIG
from support.processes import PATIENCE
from tank_control.cli.main import main
from tank_control.files.documents import dump_yaml, read_document

ONE_TANK = {
    "tanks": {"left": QUICK_RIG["tanks"]["left"] | {"area": "5 cm^2"}},
    "pumps": {"into_left": QUICK_RIG["pumps"]["into_left"]},
    "controlled": {"left": "8 cm"},
}
TEXT = "# My bench\n" + dump_yaml({"rig": ONE_TANK})


@pytest.fixture
def start():
    started = []

    def start(*words):
        command = [sys.executable, "-m", "tank_control", *map(str, words)]
        started.append(subprocess.Popen(command, stdin=-1, stdout=-1, stderr=subprocess.STDOUT, bufsize=0))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def answer(process, prompt, line=None):
    """Read up to `prompt`, and type `line`."""
    heard = b""
    while not heard.endswith(prompt.encode()):
        byte = os.read(process.stdout.fileno(), 1)
        assert byte, heard.decode()
        heard += byte
    if line is not None:
        process.stdin.write(f"{line}\n".encode())


def test_an_emulated_sensor_is_calibrated_and_sigterm_stops_the_pump_and_keeps_that(start, tmp_path):
    path, port = tmp_path / "bench.yaml", tmp_path / "port"
    path.write_text(TEXT)
    # With no watchdog, only calibrate can stop the pump.
    wiring = "hardware={protocol: modbus, sensors: {left: {channel: 3}}, pumps: {into_left: {channel: 0, scale: 1e-3}}}"
    truth = ["--set", "hardware.sensors.left.scale=2e-5", "--set", "hardware.sensors.left.offset=-0.1"]
    emulator = start("emulate", path, "--link", port, "--set", wiring, *truth)
    answer(emulator, "resets the device.")
    wiring_and_port = ["--set", wiring, "--set", f"hardware.port={port}", "--set", "hardware.answer_timeout=2"]
    calibration = start("calibrate", path, *wiring_and_port)
    for level in ("5 cm", "20 cm"):
        answer(calibration, "as in 10 cm:")
        emulator.stdin.write(f"left = {level}\n".encode())
        answer(emulator, f"held at {level}.")
        answer(calibration, "", level)
    answer(calibration, "Enter when done:", "")
    emulator.stdin.write(b"left = 0\n")
    answer(emulator, "held at 0.")
    answer(calibration, "Ctrl-C stops it:", "")
    while True:
        if select.select([calibration.stdout], [], [], 0)[0]:
            said = os.read(calibration.stdout.fileno(), 4096).decode()
            print(said)
            assert said, "It ended before the pump ran."
            if "stops it:" in said:  # its reading was from before the tank was emptied
                calibration.stdin.write(b"\n")
        emulator.stdin.write(b"\n")
        answer(emulator, "into_left ")
        if emulator.stdout.readline() != b"0 V\n":
            break
    calibration.send_signal(signal.SIGTERM)
    assert calibration.wait(PATIENCE) == 130
    emulator.stdin.write(b"\n")
    answer(emulator, "into_left ")
    assert emulator.stdout.readline() == b"0 V\n"

    assert path.read_text().startswith(TEXT)
    saved = read_document(path)["hardware"]
    assert saved["sensors"]["left"] == pytest.approx({"channel": 3, "scale": 2e-5, "offset": -0.1})
    assert (saved["protocol"], saved["port"]) == ("modbus", str(port))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["quanser_pi"], "is shipped, and stays as it is"),
        (["quanser_pi", "--out", "bench.yaml"], "exists already"),
        (["bench.yaml", "--out", "other/bench.yaml"], "must be beside"),
        (["quanser_pi", "--out", "bench.yaml/new.yaml"], "cannot be written"),
        (["bench.yaml", "--set", "hardware.port=absent"], "hardware.port: The serial port absent does not exist"),
    ],
)
def test_what_would_fail_at_the_end_is_refused_before_any_work(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.yaml").write_text(TEXT)
    assert main(["calibrate", *words]) == 2
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == [TEXT]
