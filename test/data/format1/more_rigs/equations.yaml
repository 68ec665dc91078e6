format: 1
rig:
  states: {h: {unit: m, min: 0.02, max: 0.5}}
  inputs: {q: {unit: m^3/s, min: 0, max: 6.0e-5, safe: 0}}
  parameters: {A: 0.01, a: 1.2e-5}
  equations: {h: (q - a * sqrt(2 * 9.81 * h)) / A}
  controlled: {h: 0.2}
period: 2
duration: 12
estimator: {type: luenberger, poles: [-0.2]}
controller: {type: state_feedback, poles: [-0.05, -0.06]}
reference: {value: 0.21}
