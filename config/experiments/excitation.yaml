# Suits any rig: --set rig=my_rig.yaml. Record it, then give the bag or run.csv to `tankctl identify`.
format: 1
description: Pseudo-random set points that move every pump, to record a log for tankctl identify
rig: quanser_quadruple
period: 0.02 tau    # tau: the rig's slowest time constant
duration: 40 tau
controller: {type: mpc}
reference: {type: prbs, swing: 0.75, margin: 0.15}
