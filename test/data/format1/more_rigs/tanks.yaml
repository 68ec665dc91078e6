format: 1
rig:
  tanks:
    cone: {shape: {type: cone, bottom_diameter: 5 cm, top_diameter: 30 cm}, outlet: 0, height: 60 cm}
    ball: {shape: {type: sphere, diameter: 50 cm}, outlet: 0, height: 48 cm, inflow: 5 mL/s}
    drum: {shape: {type: horizontal_cylinder, diameter: 50 cm, length: 20 cm}, outlet: 0.1 cm^2, height: 48 cm}
    step: {shape: {type: table, levels: [0, 35 cm], areas: [35 cm^2, 156 cm^2]}, outlet: 0.3 cm^2, height: 35 cm}
  pipes:
    - {between: [cone, ball], orifice: 0.3 cm^2, above: 5 cm}
  pumps:
    feed: {unit: '%', max: 100, curve: {inputs: [0, 20, 100], flows: [0, 0, 110 mL/s]}, time_constant: 2 s, feeds: cone}
    lift: {gain: 3.3e-6, max: 22, from: drum, feeds: step}
  valves:
    link: {from: ball, to: drum, orifice: 0.6 cm^2, unit: '%', max: 100, safe: 0}
  delay: 2 s
  controlled: {cone: 40 cm, ball: 20 cm, step: 15 cm}
period: 2
duration: 12
controller: {type: nonlinear_mpc, max_rate: 5}
reference: {value: [41 cm, 20 cm, 16 cm]}
simulation:
  faults:
    - {at: 4, sensor: drum, type: offset, value: 2 mm}
    - {at: 6, parameter: tanks.step.outlet, factor: 0.8}
specs: {final_error: {max: 2 cm}}
