"""The LLDP frames that find links. They are signed and dated, so a host cannot make or hoard them."""

import hmac
import struct

from controller.messages import Endpoint
from controller.topology.frames import ETH_LLDP

MAX_AGE_S = 10

_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_PROBE = struct.Struct("!6s6sH HB21s HB10s HH H16s")  # Ethernet; chassis, port, TTL and description TLVs
_CONTENTS = struct.Struct("!14x 3x21s 3x10s 4x 2x16s")  # the same layout, with only what differs
_SIGNATURE_BYTES = 32
_END = b"\0\0"


def _tlv(kind: int, length: int) -> int:
    return kind << 9 | length


def _sign(secret: bytes, body: bytes) -> bytes:
    return hmac.digest(secret, body[14:], "sha256").hex()[:_SIGNATURE_BYTES].encode()


def build(secret: bytes, origin: Endpoint, mac: str, now: float) -> bytes:
    """A probe to send out of `origin`, whose MAC address is `mac`."""
    body = _PROBE.pack(
        *(_NEAREST_BRIDGE, bytes.fromhex(mac.replace(":", "")), ETH_LLDP),
        *(_tlv(1, 22), 7, b"dpid:%016x" % origin.switch),
        *(_tlv(2, 11), 7, b"%010d" % origin.port),
        *(_tlv(3, 2), MAX_AGE_S),
        *(_tlv(6, 16 + _SIGNATURE_BYTES), b"%016x" % int(now * 1000)),
    )
    return body + _sign(secret, body) + _END


def read(secret: bytes, frame: bytes, now: float) -> tuple[Endpoint, float] | None:
    """Where and when a probe of ours was sent; None for any other frame."""
    body, signature = frame[: _PROBE.size], frame[_PROBE.size : _PROBE.size + _SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _sign(secret, body)):
        return None
    chassis, port, sent_ms = _CONTENTS.unpack(body)
    sent_at = int(sent_ms, 16) / 1000
    if now - sent_at > MAX_AGE_S:
        return None
    return Endpoint(int(chassis.removeprefix(b"dpid:"), 16), int(port)), sent_at
