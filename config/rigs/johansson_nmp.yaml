format: 1
description: Johansson's quadruple tank (2000) at non-minimum phase (P+)
tanks:
  tank1: {area: 28 cm^2, outlet: 0.071 cm^2, height: 20 cm}
  tank2: {area: 32 cm^2, outlet: 0.057 cm^2, height: 20 cm}
  tank3: {area: 28 cm^2, outlet: 0.071 cm^2, height: 20 cm, drains_to: tank1}
  tank4: {area: 32 cm^2, outlet: 0.057 cm^2, height: 20 cm, drains_to: tank2}
pumps:
  pump1: {unit: V, gain: 3.14e-6, max: 10, feeds: {tank1: 0.43, tank4: 0.57}}
  pump2: {unit: V, gain: 3.29e-6, max: 10, feeds: {tank2: 0.34, tank3: 0.66}}
sensors: [tank1, tank2]
controlled: {tank1: 12.6 cm, tank2: 13 cm}
