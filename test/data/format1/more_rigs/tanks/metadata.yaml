rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1798155671542665057
  duration:
    nanoseconds: 105266307
  message_count: 42
  topics_with_message_count:
  - topic_metadata:
      name: /measurement
      type: tank_control/msg/Measurement
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_d92dcf31614ce6804bdfbe3e725cbe826567b2bbd0a8ac235ecbca22db6d71f5
    message_count: 7
  - topic_metadata:
      name: /estimate
      type: tank_control/msg/Estimate
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_79c2592d6831f0ff886af5850b94e0a720ed6dc1801476348d8de5ca19a8ab27
    message_count: 7
  - topic_metadata:
      name: /reference
      type: tank_control/msg/Reference
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_dc3d10ebae676867a21bd96fe570262e7d2335beabbab191ccc80df5086a0502
    message_count: 7
  - topic_metadata:
      name: /command
      type: tank_control/msg/Command
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_5808e52a7bcfbbca7eea6cb5575cc19f418841883779c9352027223fbf7f983f
    message_count: 7
  - topic_metadata:
      name: /true_state
      type: tank_control/msg/TrueState
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_626bb31b36fd8073a57e85161dad321c261a77a6c88b419c74826d86d8a3f1c2
    message_count: 7
  - topic_metadata:
      name: /setpoint
      type: tank_control/msg/Setpoint
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_818b3605f23c2667d1b3a9e57c453ebc640e0c9bc66408e4a78a34c5ae380ec0
    message_count: 0
  - topic_metadata:
      name: /settings
      type: tank_control/msg/Settings
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions: false"
      type_description_hash: RIHS01_7e29d78f2bf1c1572b32279c0ccc6c942c3d25a95452e795932fb448b2846af5
    message_count: 7
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - tanks_0.mcap
  files:
  - path: tanks_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1798155671542665057
    duration:
      nanoseconds: 105266307
    message_count: 42
  custom_data:
    tank_control_format: '1'
  ros_distro: jazzy
