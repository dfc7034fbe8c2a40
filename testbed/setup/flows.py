"""A run's flows, as the back ends get them."""

from typing import NamedTuple

from flowkeel.report import TCP, UDP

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
    """Of payload, as iperf3 counts it."""
    payload_bytes: int
    start_s: float
    end_s: float

    @property
    def protocol_number(self) -> int:
        """Its protocol's number in the IP header."""
        return TCP if self.protocol == "tcp" else UDP

    @property
    def frame_bps(self) -> float:
        """Its rate on the wire, with the Ethernet, IP and transport headers."""
        if self.protocol == "tcp":
            return self.rate_bps * (1 + TCP_HEADER_BYTES / TCP_PAYLOAD_BYTES)
        return self.rate_bps * (1 + UDP_HEADER_BYTES / self.payload_bytes)
