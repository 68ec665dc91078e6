format: 1
description: Soft limits that hold whenever they can
rig: refrigerated_truck
period: 60
duration: 3600

# Your design
controller: {type: mpc, limits: soft, slack_weight: 0.01, slack_square_weight: 0.01, offset_free: false}

# The task
simulation:
  initial: [-22, 0, 2.82]
specs:
  broken_limits: {max: 0}
  rms_error: {max: 0.3 K}
