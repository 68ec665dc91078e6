format: 1
description: An exothermic stirred reactor, written as equations. It is stable at 324.5 K, and unstable at 350 K
states:
  C: {unit: mol/L, min: 0, max: 1}
  T: {unit: K, min: 280, max: 400}
inputs:
  Tc: {unit: K, min: 250, max: 350, safe: 250}
parameters: {k0: 1.2e+9, activation: 8750, residence: 60, heating: 209.2050209205, cooling: 0.03486750348675}
equations:
  C: (1 - C) / residence - k0 * exp(-activation / T) * C
  T: (350 - T) / residence + heating * k0 * exp(-activation / T) * C + cooling * (Tc - T)
sensors: [T]
controlled: {T: 324.5}
