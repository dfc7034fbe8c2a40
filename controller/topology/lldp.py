"""The probes that find links. They are signed and dated, so a host cannot make or hoard them.

A direct probe is LLDP that is addressed to its own sender. A cable delivers it, and any bridge filters it.
The other kind is a broadcast, as in Floodlight's BDDP, which crosses bridges too.
"""

import hmac
import struct
from typing import NamedTuple

from controller.messages import Endpoint
from controller.topology.frames import ETH_BDDP, ETH_LLDP

MAX_AGE_S = 10

_PROBE = struct.Struct("!6s6sH HB21s HB10s HH H16s")  # Ethernet; chassis, port, TTL and description TLVs
_CONTENTS = struct.Struct("!12xH 3x21s 3x10s 4x 2x16s")  # the same layout, with only what differs
_SIGNATURE_BYTES = 32
_END = b"\0\0"


class Probe(NamedTuple):
    """What a probe of ours says."""

    origin: Endpoint
    sent_at: float
    is_direct: bool


def _tlv(kind: int, length: int) -> int:
    return kind << 9 | length


def _sign(secret: bytes, body: bytes) -> bytes:
    # `hmac.digest` would let other threads run, and the switches would wait for them at every probe.
    return hmac.new(secret, body[12:], "sha256").hexdigest()[:_SIGNATURE_BYTES].encode()


def build(secret: bytes, origin: Endpoint, mac: str, now: float, is_direct: bool) -> bytes:
    """A probe to send out of `origin`, whose MAC address is `mac`."""
    source = bytes.fromhex(mac.replace(":", ""))
    body = _PROBE.pack(
        *((source, source, ETH_LLDP) if is_direct else (b"\xff" * 6, source, ETH_BDDP)),
        *(_tlv(1, 22), 7, b"dpid:%016x" % origin.switch),
        *(_tlv(2, 11), 7, b"%010d" % origin.port),
        *(_tlv(3, 2), MAX_AGE_S),
        *(_tlv(6, 16 + _SIGNATURE_BYTES), b"%016x" % int(now * 1000)),
    )
    return body + _sign(secret, body) + _END


def read(secret: bytes, frame: bytes, now: float) -> Probe | None:
    """None for any frame but a recent probe of ours."""
    body, signature = frame[: _PROBE.size], frame[_PROBE.size : _PROBE.size + _SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _sign(secret, body)):
        return None
    eth_type, chassis, port, sent_ms = _CONTENTS.unpack(body)
    sent_at = int(sent_ms, 16) / 1000
    if now - sent_at > MAX_AGE_S:
        return None
    origin = Endpoint(int(chassis.removeprefix(b"dpid:"), 16), int(port))
    return Probe(origin, sent_at, eth_type == ETH_LLDP)
