import errno
import os
from types import SimpleNamespace

import pytest

from support.processes import wait_until
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.emulation.pseudo_terminal import PseudoTerminal
from tank_control.hardware.ports.port import PortError
from tank_control.hardware.ports.serial_port import SerialPort


def port_at(path):
    return SerialPort(HardwareSettings.parse({"port": str(path)}))


@pytest.fixture(autouse=True)
def one_port(monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [SimpleNamespace(device="/dev/ttyOTHER")])


@pytest.fixture
def terminal(tmp_path):
    terminal = PseudoTerminal(tmp_path / "port")
    yield terminal
    terminal.close()


def test_a_missing_port_gets_the_mend_and_the_ports_that_exist(tmp_path):
    with pytest.raises(PortError, match="does not exist. Plug the device in.*exist: /dev/ttyOTHER"):
        port_at(tmp_path / "absent").open()


def test_no_port_gets_the_key_to_set():
    with pytest.raises(PortError, match="hardware.port=.*exist: /dev/ttyOTHER"):
        port_at("").open()


def test_a_second_user_of_a_port_is_told_that_it_is_busy(terminal):
    first = port_at(terminal.path)
    first.open()
    with pytest.raises(PortError, match="is busy. Close the program.*exist: /dev/ttyOTHER"):
        port_at(terminal.path).open()
    first.close()


def test_a_forbidden_port_gets_the_group_to_join(terminal, monkeypatch):
    def refuse(path, *flags):  # file modes do not stop root, as whom CI may run
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        with pytest.raises(PortError, match="no permission.*usermod -aG dialout.*exist: /dev/ttyOTHER"):
            port_at(terminal.path).open()


def test_a_file_or_folder_is_not_a_port_and_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path in (tmp_path, tmp_path / "notes"):
        with pytest.raises(PortError, match="is not a serial port"):
            port_at(path).open()
    assert (tmp_path / "notes").read_text() == "mine"


def test_every_byte_crosses_unchanged(terminal):
    port = port_at(terminal.path)
    port.open()
    port.write(bytes(range(256)))
    echoed = bytearray()

    def complete():  # the kernel may pass them on in pieces
        terminal.write(terminal.read())
        echoed.extend(port.read())
        return len(echoed) >= 256

    wait_until(complete, "the echo")
    assert echoed == bytes(range(256))
    port.close()


def test_a_device_that_takes_nothing_never_blocks_the_host(terminal):
    port = port_at(terminal.path)
    port.open()
    for _ in range(200):
        port.write(bytes(1000))
    assert port.read() == b""
    port.close()


@pytest.mark.parametrize("use", [SerialPort.read, lambda port: port.write(b"x")])
def test_unplugging_is_one_kind_of_error_whatever_the_call(use):
    terminal = PseudoTerminal()
    port = port_at(terminal.path)
    port.open()
    terminal.close()
    with pytest.raises(PortError, match="has gone"):
        use(port)
    port.close()


def test_a_terminals_link_never_replaces_a_file_or_a_live_link(terminal, tmp_path):
    (tmp_path / "notes").write_text("mine")
    for name in ("notes", "port"):
        with pytest.raises(InputError, match="exists already"):
            PseudoTerminal(tmp_path / name)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_link_that_a_killed_emulator_left_is_replaced(tmp_path):
    link = tmp_path / "port"
    link.symlink_to("/dev/pts/999999")
    terminal = PseudoTerminal(link)
    assert link.exists()
    terminal.close()
    assert not link.is_symlink()
