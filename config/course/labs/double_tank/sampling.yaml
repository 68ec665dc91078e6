format: 1
description: LQR at a long sampling period
rig: chalmers_double
period: 4
duration: 200

# Your design
controller: {type: lqr, rho: 20, form: continuous}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
specs:
  settling_time: {max: 25 s}
  overshoot: {max: 5 %}
  gain_margin: {min: 2}
