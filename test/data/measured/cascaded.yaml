format: 1
description: A first guess at the Cascaded Tanks benchmark, in which one sensor volt stands for 1 cm
tanks:
  upper: {area: 20 cm^2, outlet: 0.03 cm^2, height: 10 cm, drains_to: lower}
  lower: {area: 20 cm^2, outlet: 0.03 cm^2, height: 10 cm}
pumps:
  pump: {unit: V, gain: 1.0e-6, max: 10, feeds: upper}
sensors: [lower]
controlled: {lower: 5 cm}
