format: 1
description: Decentralised PI on the quadruple tank
rig: quanser_quadruple
period: 0.5
duration: 300

# Your design
controller: {type: pid, kp: 0.3 V/cm, ki: 0.02 V/cm/s}

# The task
reference: {type: steps, steps: [{at: 100, value: [12 cm, 14 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank1, flow: -2 mL/s}]
specs:
  settling_time: {max: 55 s}
  overshoot: {max: 5 %}
  load_error: {max: 4.5 mm}
  phase_margin: {min: 60}
