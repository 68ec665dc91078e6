format: 1
description: Keep the chilled goods from freezing after a cold start
rig: refrigerated_truck
period: 60
duration: 3600

# Your design
controller: {type: lqr}

# The task
simulation:
  initial: [-22, 0, 2.82]
specs:
  broken_limits: {max: 0}
  rms_error: {max: 0.3 K}
