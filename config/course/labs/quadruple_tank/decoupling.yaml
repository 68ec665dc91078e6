format: 1
description: Step one tank, and keep the other still
rig: quanser_quadruple
period: 0.5
duration: 300

# Your design
controller: {type: static_decoupler, lambda: 5}

# The task
reference: {type: steps, steps: [{at: 100, value: [12 cm, 14 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank1, flow: -2 mL/s}]
specs:
  settling_time: {max: 25 s}
  coupling: {max: 1 mm}
  peak_input: {max: 12 V}
