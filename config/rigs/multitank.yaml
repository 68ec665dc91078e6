format: 1
description: Three shaped tanks in a column, with a valve under each, in the style of Inteco's Multitank
tanks:
  tank1: {area: 87.5 cm^2, outlet: 0, height: 35 cm}
  tank2: {shape: {type: table, levels: [0, 35 cm], areas: [35 cm^2, 155.75 cm^2]}, outlet: 0, height: 35 cm}
  tank3:
    shape: # a quarter of a disc: 0.035 sqrt(0.364^2 - (0.35 - level)^2)
      type: table
      levels: [
        0, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1,
        0.11, 0.12, 0.13, 0.14, 0.15, 0.16, 0.17, 0.18, 0.19, 0.2, 0.21, 0.22, 0.23,
        0.24, 0.25, 0.26, 0.27, 0.28, 0.29, 0.3, 0.31, 0.32, 0.33, 0.34, 0.35]
      areas: [
        0.003499300, 0.003792254, 0.004062262, 0.004549462, 0.005376346, 0.006071870, 0.006677208, 0.007215095,
        0.007699682, 0.008140491, 0.008544302, 0.008916143, 0.009259865, 0.009578497, 0.009874467, 0.010149759,
        0.010406013, 0.010644604, 0.010866697, 0.011073283, 0.011265216, 0.011443234, 0.011607976, 0.011760000,
        0.011899794, 0.012027785, 0.012144344, 0.012249800, 0.012344436, 0.012428500, 0.012502204, 0.012565731,
        0.012619235, 0.012662843, 0.012696657, 0.012720755, 0.012735191, 0.012740000]
    outlet: 0
    height: 35 cm
pumps:
  pump: {unit: '%', gain: 1.2e-6, max: 100, feeds: tank1}
valves:
  valve1: {from: tank1, to: tank2, orifice: 0.5 cm^2}
  valve2: {from: tank2, to: tank3, orifice: 0.5 cm^2}
  valve3: {from: tank3, orifice: 0.5 cm^2}
controlled: {tank1: 15 cm, tank2: 15 cm, tank3: 15 cm}
