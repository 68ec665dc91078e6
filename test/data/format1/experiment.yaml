format: 1
description: A step under a PI with given gains, with a leak.
rig: rig.yaml
period: 0.5
duration: 20
estimator: {type: passthrough}
controller: {type: pi, kp: 80, integral_time: 15}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm]}, {at: 2, value: [12 cm]}]
safety: {timeout: 3.0, overflow_guard: true}
simulation:
  disturbances: [{at: 10, into: lower, flow: -2.0e-6}]
  noise: 0.5 mm
  bits: 10
  delay: {sensor: 0.5, input: 0.5}
  seed: 0
hardware:
  protocol: modbus
  port: PORT
  baud: 115200
  device_id: 1
  sensors: {upper: {channel: 0, scale: 1.0e-5, offset: 0}, lower: {channel: 1, scale: 1.0e-5, offset: 0}}
  pumps: {pump: {channel: 0, scale: 1.0e-3}}
