<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 3 settings for a mesh that is shared between machines. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>small_packets</transport_id>
      <type>UDPv4</type>
      <sendBufferSize>4194304</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
      <!-- DDS can resend one lost packet. If IP splits a message, one loss costs all of it. -->
      <maxMessageSize>1400</maxMessageSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="safe_ros" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>small_packets</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
  <data_writer profile_name="safe_ros" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <!-- A loss is repaired after the next heartbeat, which by default is 3 s away. -->
    <times><heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period></times>
  </data_writer>
</profiles>
