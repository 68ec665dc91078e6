format: 1
description: The Chalmers double tank with a sensor on its first tank only
# The course gives no height or pump limit: 20 cm and 10 V are assumed.
tanks:
  tank1: {area: 63.6 cm^2, outlet: 0.238 cm^2, height: 20 cm}
  tank2: {area: 63.6 cm^2, outlet: 0.238 cm^2, height: 20 cm}
pumps:
  pump1: {unit: V, gain: 1.0e-5, max: 10, feeds: {tank1: 1}}
  pump2: {unit: V, gain: 1.0e-5, max: 10, feeds: {tank2: 1}}
pipes:
  - {between: [tank1, tank2], conductance: 6 cm^2/s}
sensors: [tank1]
controlled: {tank1: 14 cm, tank2: 14 cm}
