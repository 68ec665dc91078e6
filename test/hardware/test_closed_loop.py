"""The real nodes, over real topics and a real pty, against devices that this package did not emulate."""

import signal
import time

from support.desk import QUICK_RIG, PymodbusDesk, Settling, worn_water
from support.processes import PATIENCE, Processes, fresh_namespace, wait_until
from support.uno import SUPPLY, Uno
from tank_control.files.documents import dump_yaml
from tank_control.hardware.emulation.pseudo_terminal import PseudoTerminal


def start_loop(processes, folder, hardware):
    experiment = {
        "rig": QUICK_RIG, "period": 0.2, "controller": {"type": "pi"}, "safety": {"timeout": 5},
        "hardware": {"answer_timeout": 2, **hardware},  # for a busy machine
    }  # fmt: skip
    (folder / "bench.yaml").write_text(dump_yaml(experiment))
    return processes.tankctl("up", folder / "bench.yaml", "--plant", "hardware", "--namespace", fresh_namespace())


def test_the_compiled_firmware_closes_the_loop_and_stops_the_pumps_after_kill_9(uno_build, tmp_path):
    board, water, terminal, start = Uno(uno_build), worn_water(), PseudoTerminal(), time.monotonic()

    def run_until(condition):
        while not condition():
            now = time.monotonic() - start
            assert now < 2 * PATIENCE
            water.run_until(now, board.duties)
            board.volts[:2] = [SUPPLY * share for share in water.signals()]
            # The board never runs ahead of the host's clock, so its watchdog is no stricter than a real one.
            began, request = time.monotonic(), terminal.read()
            terminal.write(board.run(0.005, request))
            time.sleep(max(began + 0.005 - time.monotonic(), 0))

    with Processes(tmp_path) as processes:
        host = start_loop(processes, tmp_path, {"port": terminal.path})
        settled = Settling(water)
        run_until(lambda: (settled() and min(board.duties[:2]) > 0.3) or host.poll() is not None)
        assert host.poll() is None
        host.end(signal.SIGKILL)
        killed_at = board.time
        run_until(lambda: not any(board.duties) or board.time > killed_at + 2)
    terminal.close()
    assert board.time - killed_at <= 1


def test_pymodbus_own_server_closes_the_loop_with_signed_registers(tmp_path):
    with PymodbusDesk() as desk, Processes(tmp_path) as processes:
        sensor = {"scale": "0.01 mm", "offset": "10 cm", "signed": True}
        hardware = {
            "protocol": "modbus", "port": desk.path, "device_id": 7,
            "sensors": {"left": {"channel": 10, **sensor}, "right": {"channel": 11, **sensor}},
            "pumps": {"into_left": {"channel": 20, "scale": 1e-3}, "into_right": {"channel": 21, "scale": 1e-3}},
        }  # fmt: skip
        host = start_loop(processes, tmp_path, hardware)
        host.says("the pumps will stay on if the link or this PC fails")
        settled = Settling(desk.water)
        wait_until(lambda: settled() and min(desk.millivolts) > 3000, "the set point")
        assert host.end(signal.SIGTERM) in (0, 130)
        wait_until(lambda: desk.millivolts == [0, 0], "the server to take the host's last write")
