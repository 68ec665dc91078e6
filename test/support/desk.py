"""Devices on real ptys, in real time, with a small quick rig behind them."""

import asyncio
import socket
import threading
import time

from pymodbus.client import ModbusTcpClient as Client
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from support.bench_rig import BenchRig
from support.processes import PATIENCE
from tank_control.hardware.emulation.pseudo_terminal import PseudoTerminal
from tank_control.plants.loading import load_rig

_TANK = {"area": "3 cm^2", "outlet": "0.2 cm^2", "height": "30 cm"}
QUICK_RIG = {
    "tanks": {"left": _TANK, "right": _TANK},
    "pumps": {f"into_{name}": {"gain": 5e-6, "max": 10, "feeds": name} for name in ("left", "right")},
    "controlled": {"left": "8 cm", "right": "14 cm"},
}
SET_POINT = [0.08, 0.14]


def worn_water():
    """The quick rig with weaker pumps, so that only feedback can reach the set point."""
    pumps = {name: {**pump, "gain": 4.2e-6} for name, pump in QUICK_RIG["pumps"].items()}
    return BenchRig(load_rig({**QUICK_RIG, "pumps": pumps}))


class Settling:
    """True once the water has stayed at the set point for a second."""

    def __init__(self, water):
        self._water, self._since = water, 0.0

    def __call__(self):
        if abs(self._water.levels - SET_POINT).max() > 0.004:
            self._since = self._water.time
        return self._water.time - self._since > 1


class _Background:
    def __enter__(self):
        self._done, self._start = False, time.monotonic()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._done = True
        self._thread.join()


class Desk(_Background):
    """An emulated device at `link`. Set `plugged` to pull or replace its cable.

    With `echo`, the adapter returns all that it sends, also while the device is not `reachable` from it.
    """

    def __init__(self, device, link):
        self.device, self.water, self.plugged = device, worn_water(), True
        self._link, self._terminal = link, PseudoTerminal(link)
        self.echo = False
        self.reachable = True

    @property
    def pumping(self):
        return any(self.device.outputs.values())

    def _run(self):
        while not self._done:
            if self.plugged != bool(self._terminal):
                self._terminal = PseudoTerminal(self._link) if self.plugged else self._terminal.close()
            request = self._terminal.read(0.02) if self._terminal else time.sleep(0.02)
            self.water.serve(self.device, time.monotonic() - self._start)
            if request and self.echo:
                self._terminal.write(request)
            if request and self.reachable:
                self._terminal.write(self.device.receive(request, self.water.time))
        if self._terminal:
            self._terminal.close()


class PymodbusTcpDesk(_Background):
    """pymodbus's own TCP server, with two devices that have only holding registers.

    Device 1 has the levels in cm as floats at 100 and 102, the second with its low word first.
    Device 2 takes volts as floats at 200 and 202.
    """

    def __init__(self):
        self.water, self.words = worn_water(), [0] * 4
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.serving, self.listening = True, False

    @property
    def volts(self):
        return [Client.convert_from_registers(self.words[at : at + 2], Client.DATATYPE.FLOAT32) for at in (0, 2)]

    def _run(self):
        asyncio.run(self._serve())

    async def _on_sensors(self, function, start, address, count, registers, written):
        left, right = (Client.convert_to_registers(100 * level, Client.DATATYPE.FLOAT32) for level in self.water.levels)
        registers[100 - start : 104 - start] = left + right[::-1]

    async def _on_pumps(self, function, start, address, count, registers, written):
        if written:
            self.words[address - 200 : address - 200 + len(written)] = written

    async def _serve(self):
        devices = [
            SimDevice(number, [SimData(address, count=4, datatype=DataType.REGISTERS)], action=action)
            for number, address, action in ((1, 100, self._on_sensors), (2, 200, self._on_pumps))
        ]
        while not self._done:
            if self.serving and not self.listening:
                server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
                await server.serve_forever(background=True)
                self.listening = True
            elif self.listening and not self.serving:
                await server.shutdown()
                self.listening = False
            self.water.run_until(time.monotonic() - self._start, [volts / 10 for volts in self.volts])
            await asyncio.sleep(0.01)
        if self.listening:
            await server.shutdown()


class PymodbusDesk(_Background):
    """pymodbus's own server as device 7, at the far end of a pair of ptys.

    Input registers 10 and 11 are signed, in 0.01 mm above 10 cm. Holding registers 20 and 21 are in mV.
    """

    def __init__(self):
        self.water, self.millivolts = worn_water(), [0, 0]
        self._near, self._far = PseudoTerminal(), PseudoTerminal()
        self.path = self._near.path

    def _run(self):
        asyncio.run(self._serve())
        self._near.close()
        self._far.close()

    async def _on_access(self, function, start, address, count, registers, written):
        if function == 4:
            levels = [round((level - 0.1) / 1e-5) % 65536 for level in self.water.levels]
            registers[10 - start : 12 - start] = levels
        elif written:
            self.millivolts[address - 20 : address - 20 + len(written)] = written

    async def _serve(self):
        bits = [SimData(0, values=False, datatype=DataType.BITS)]
        holding, inputs = ([SimData(address, count=2, datatype=DataType.REGISTERS)] for address in (20, 10))
        device = SimDevice(7, (bits, bits, holding, inputs), action=self._on_access)
        server = ModbusSerialServer(device, port=self._far.path, baudrate=115200)
        await server.serve_forever(background=True)
        while not self._done:
            self.water.run_until(time.monotonic() - self._start, [value / 10000 for value in self.millivolts])
            self._far.write(self._near.read())
            self._near.write(self._far.read())
            await asyncio.sleep(0.003)
        await server.shutdown()


def poll_until(link, condition):
    """Keep a link on a real port going until `condition` holds."""
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end, link.problem
        link.port.wait(min(link.due, time.monotonic() + 0.02))
        link.poll()
