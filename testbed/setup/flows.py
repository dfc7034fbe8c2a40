"""A run's flows, as the back ends get them."""

from typing import NamedTuple

from flowkeel.report import TCP, UDP

FINISH_S = 20.0
"""After a run's end, flows with a size get this long to finish."""
TCP_PAYLOAD_BYTES, TCP_HEADER_BYTES, UDP_HEADER_BYTES = 1448, 66, 42


class PlannedFlow(NamedTuple):
    """One flow of a run, with its ports and its real times. Flows are numbered from 1."""

    number: int
    src: str
    dst: str
    protocol: str
    src_port: int
    dst_port: int
    rate_bps: float
    """Of payload, as iperf3 counts it. It is infinite for a flow with a size that sends as fast as it can."""
    payload_bytes: int
    start_s: float
    end_s: float
    size_bytes: int | None = None
    """The flow ends once this much has arrived, however long after `end_s` that is."""
    shares: tuple[float, ...] | None = None
    """With a series of matrices: the multiple of `rate_bps` that it sends in each step."""

    @property
    def protocol_number(self) -> int:
        """Its protocol's number in the IP header."""
        return TCP if self.protocol == "tcp" else UDP

    @property
    def frame_bps(self) -> float:
        """Its rate on the wire, with the Ethernet, IP and transport headers."""
        return self.rate_bps * frame_factor(self.protocol, self.payload_bytes)


def frame_factor(protocol: str, payload_bytes: int) -> float:
    """The bits on the wire for each bit of payload."""
    return 1 + (
        TCP_HEADER_BYTES / TCP_PAYLOAD_BYTES if protocol == "tcp" else UDP_HEADER_BYTES / payload_bytes
    )
