"""The packets of an MQTT 5 or 3.1.1 connection that is open and subscribed at QoS 1. No I/O.

paho opens the connection, and this carries its traffic. paho spends nine system calls on a message and its
acknowledgement, which held ingest to a quarter of this speed; here a whole buffer shares one read and one write.
paho would also hold a message of any size, up to 256 MB, in memory.
"""

PINGREQ, DISCONNECT = b"\xc0\0", b"\xe0\0"

_PUBLISH, _PUBACK, _PINGRESP, _DISCONNECT = 3, 4, 13, 14
_LONGEST_TOPIC = _LAST_ID = 65_535


class ProtocolError(ConnectionError):
    """The broker sent what no broker may send on such a connection."""


class Framing:
    def __init__(self, longest_payload: int, mqtt5: bool = False) -> None:
        """A longer payload is cut short, but stays longer than `longest_payload`."""
        self.outgoing = bytearray()
        """What to write to the socket. The caller deletes what it has written."""
        self.in_flight = 0
        """Messages published, and not yet confirmed by the broker."""
        self.pongs = 0
        """Answers to PINGREQ. The caller counts down those that it has seen."""
        self.mqtt5 = mqtt5
        self._longest_packet = 2 + _LONGEST_TOPIC + 2 + longest_payload + 1
        self._incoming = b""
        self._to_skip = 0
        self._last_id = 0

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Queue a message at QoS 1. Raises `OverflowError` for a topic that is too long."""
        name = topic.encode()
        self._last_id = self._last_id % _LAST_ID + 1
        no_properties = b"\0" * self.mqtt5
        body = b"".join((len(name).to_bytes(2), name, self._last_id.to_bytes(2), no_properties, payload))
        self.outgoing.append(_PUBLISH << 4 | 0b10 | retain)
        length = len(body)
        while length > 0x7F:
            self.outgoing.append(length & 0x7F | 0x80)
            length >>= 7
        self.outgoing.append(length)
        self.outgoing += body
        self.in_flight += 1

    def receive(self, data: bytes) -> list[tuple[str, bytes]]:
        """Take bytes from the socket. Returns the topics and payloads that they complete, and queues their PUBACKs."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        data, position, messages = self._incoming + data[skipped:], 0, []
        while header := _length(data, position + 1):
            first, (length, start) = data[position], header
            end = start + min(length, self._longest_packet)
            if end > len(data):
                break
            if first >> 4 == _PUBLISH:
                messages.append(self._message(first >> 1 & 0b11, data, start, end))
            elif first >> 4 == _PUBACK:
                self.in_flight -= 1
            elif first >> 4 == _PINGRESP:
                self.pongs += 1
            elif first >> 4 == _DISCONNECT:
                raise ConnectionError(f"it ended the connection with reason code {data[start] if length else 0}")
            else:
                raise ProtocolError(f"it sent a packet of type {first >> 4}")
            position = start + length
        self._to_skip += max(position - len(data), 0)
        self._incoming = data[position:]
        return messages

    def _message(self, qos: int, data: bytes, start: int, end: int) -> tuple[str, bytes]:
        topic_end = start + 2 + int.from_bytes(data[start : start + 2])
        payload = topic_end + 2 * qos
        if qos > 1 or payload > end:
            raise ProtocolError("it sent a malformed message")
        if qos:
            self.outgoing += b"\x40\2" + data[topic_end:payload]
        if self.mqtt5 and data[payload : payload + 1] == b"\0":
            payload += 1
        elif self.mqtt5:
            # Properties that reach past the cut leave no payload. An error would bring the message back for ever.
            payload = sum(_length(data, payload) or (end,))
        return data[start + 2 : topic_end].decode(errors="replace"), data[payload:end]


def _length(data: bytes, position: int) -> tuple[int, int] | None:
    """A length of one to four bytes, and the position after it; None if it is not all there."""
    length = shift = 0
    for after, byte in enumerate(data[position : position + 4], position + 1):
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return length, after
        shift += 7
    if shift == 28:
        raise ProtocolError("it sent a malformed length")
    return None
