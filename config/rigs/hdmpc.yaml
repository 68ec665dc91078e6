format: 1
description: The HD-MPC four-tank benchmark (Alvarado et al., 2011), non-minimum phase
tanks:
  tank1: {area: 0.06, outlet: 1.31 cm^2, height: 1.36, min: 0.2, max: 1.36}
  tank2: {area: 0.06, outlet: 1.51 cm^2, height: 1.36, min: 0.2, max: 1.36}
  tank3: {area: 0.06, outlet: 0.927 cm^2, height: 1.30, min: 0.2, max: 1.30, drains_to: tank1}
  tank4: {area: 0.06, outlet: 0.882 cm^2, height: 1.30, min: 0.2, max: 1.30, drains_to: tank2}
pumps:
  pump_a: {unit: m^3/s, gain: 1, max: 3.26 m^3/h, feeds: {tank1: 0.3, tank4: 0.7}}
  pump_b: {unit: m^3/s, gain: 1, max: 4 m^3/h, feeds: {tank2: 0.4, tank3: 0.6}}
sensors: [tank1, tank2, tank3, tank4]
controlled: {tank1: 0.65, tank2: 0.66}
