format: 1
description: A right-half-plane zero limits the speed
rig: quanser_quadruple_nmp
period: 1
duration: 600

# Your design
controller: {type: static_decoupler, lambda: 32}

# The task
reference: {type: steps, steps: [{at: 300, value: [11 cm, 14 cm]}]}
specs:
  settling_time: {max: 100 s}
  overshoot: {max: 5 %}
