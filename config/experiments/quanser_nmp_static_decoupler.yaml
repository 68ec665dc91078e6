format: 1
description: The steady-state decoupler, slowed down by a right-half-plane zero
rig: quanser_quadruple_nmp
period: 0.5
duration: 600
controller: {type: static_decoupler}
reference:
  type: steps
  steps: [{at: 10, value: [11 cm, 14 cm]}]
