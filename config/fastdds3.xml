<?xml version="1.0" encoding="UTF-8"?>
<!-- The profile of fastdds.xml, as Fast DDS 3 spells it: for Kilted and later. -->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <data_writer profile_name="tank_control_writer" is_default_profile="true">
      <times>
        <heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period>
        <nack_response_delay><sec>0</sec><nanosec>1000000</nanosec></nack_response_delay>
      </times>
    </data_writer>
  </profiles>
</dds>
