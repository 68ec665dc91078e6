format: 1
description: PI control through a Modbus I/O module; a pattern for a hardware section
rig: quanser_quadruple
period: 0.5
duration: 120
controller: {type: pi}
hardware:
  protocol: modbus
  baud: 19200
  device_id: 1
  # These are the emulator's registers. Take a real module's from its manual, and run "tankctl calibrate".
  sensors:
    tank1: {channel: 0, scale: 0.04 mm, offset: -4 cm}
    tank2: {channel: 1, scale: 0.04 mm, offset: -4 cm}
  pumps:
    pump1: {channel: 0, scale: 2.2 mV}   # 10000 counts for 22 V
    pump2: {channel: 1, scale: 2.2 mV}
  watchdog: {register: 100, timeout: 1 s}
