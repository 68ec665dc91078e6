format: 1
description: EMC A at minimum phase, with model errors and drifting inflows
rig: # hdmpc, with its valves at 0.7 and 0.7
  tanks:
    tank1: {area: 0.06, outlet: 1.31 cm^2, height: 1.36, min: 0.2, max: 1.36}
    tank2: {area: 0.06, outlet: 1.51 cm^2, height: 1.36, min: 0.2, max: 1.36}
    tank3: {area: 0.06, outlet: 0.927 cm^2, height: 1.30, max: 1.30, drains_to: tank1}
    tank4: {area: 0.06, outlet: 0.882 cm^2, height: 1.30, max: 1.30, drains_to: tank2}
  pumps:
    pump_a: {unit: m^3/s, gain: 1, max: 3.26 m^3/h, feeds: {tank1: 0.7, tank4: 0.3}}
    pump_b: {unit: m^3/s, gain: 1, max: 4 m^3/h, feeds: {tank2: 0.7, tank3: 0.3}}
  sensors: [tank1, tank2, tank3, tank4]
  controlled: {tank1: 0.65, tank2: 0.66}
period: 1
duration: 1200

# Your design
estimator: {type: emc, eigenvalues: [0.05, 0.08, 0.1]}
controller: {type: emc_a, gain: 0.5}

# The task
reference: {type: steps, steps: [{at: 400, value: [0.5, 0.75]}]}
simulation:
  bits: 10
  delay: {sensor: 1, input: 1}
  uncertainty: {areas: 0.1, outlets: 0.1, valves: 0.05, disturbance: 50 mL/s, drift_time: 200}
  metrics: {band: 3.9 mm}
specs:
  settling_time: {max: 200 s}
  final_error: {max: 1.5 mm}
  delay_margin: {min: 2 s}
