format: 1
description: PID with gains of your own on the coupled tanks; a step, then a leak
rig: quanser_coupled
period: 0.1
duration: 250
controller: {type: pid, kp: 1.5 V/cm, ki: 0.06 V/cm/s, kd: 6 V*s/cm, setpoint_weight: 0.7}
reference:
  type: steps
  steps: [{at: 10, value: 17 cm}]
simulation:
  disturbances: [{at: 130, into: tank2, flow: -3.0e-6}]
