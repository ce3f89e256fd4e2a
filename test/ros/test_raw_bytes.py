"""Estimates are read by hand, which must give what rclpy would make of them."""

import pytest
from rclpy.serialization import serialize_message
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray

from safe_ros.ros.messages import bytes_of


@pytest.mark.parametrize("data", [b"", b"a", bytes(range(255))])
@pytest.mark.parametrize("labels", [[], ["rows"]])
def test_bytes_come_from_rclpys_own_messages(data, labels):
    message = UInt8MultiArray(data=data)
    message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
    assert bytes_of(serialize_message(message)) == data


def test_a_message_that_is_cut_short_holds_no_bytes():
    assert bytes_of(serialize_message(UInt8MultiArray(data=b"abc"))[:9]) == b""
