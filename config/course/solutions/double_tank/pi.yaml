format: 1
description: Lambda PI on the double tank
rig: chalmers_double
period: 0.5
duration: 300

# Your design
controller: {type: pid, kp: 1.409 V/cm, ki: 0.0312 V/cm/s}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank2, flow: 10 mL/s}]
specs:
  settling_time: {max: 20 s}
  overshoot: {max: 3 %}
  peak_input: {max: 8 V}
  phase_margin: {min: 60}
