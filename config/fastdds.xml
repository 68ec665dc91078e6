<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS resends a lost message only after its next heartbeat, and holds back all later ones until then. By default
  that takes 3 s, which is longer than a loop can wait. A heartbeat is sent only while something is unacknowledged.
-->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <data_writer profile_name="tank_control_writer" is_default_profile="true">
      <times>
        <heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod>
        <nackResponseDelay><sec>0</sec><nanosec>1000000</nanosec></nackResponseDelay>
      </times>
    </data_writer>
  </profiles>
</dds>
