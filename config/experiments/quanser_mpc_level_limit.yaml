format: 1
description: MPC stops at a level limit, although the set point lies above it
rig: quanser_quadruple
period: 1.0
duration: 120
controller: {type: mpc, limits: hard}
reference: {type: constant, value: [27 cm, 20 cm], project: false}
