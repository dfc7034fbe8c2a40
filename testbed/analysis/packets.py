"""Reads the packets of a run's flows out of a capture."""

import struct
from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import dpkt
import numpy as np
from numpy.typing import NDArray

from flowkeel.errors import RunError
from flowkeel.report import TCP, UDP
from testbed.analysis.clock import Epoch, run_times

FlowId = tuple[bytes, bytes, int, int, int]
"""Source and destination address, packed; protocol; source and destination port."""

_ETHERNET_BYTES = 14
_IPV4 = struct.Struct("!12xH BxHHHxB2x4s4s")
_UDP = struct.Struct("!HH4x8xI")  # an iperf3 datagram starts with a time and then its number
_TCP = struct.Struct("!HHI4xB")


class Packets(NamedTuple):
    """Columns, in the order of capture."""

    time_s: NDArray[np.float64]
    flow: NDArray[np.int64]
    frame_bytes: NDArray[np.int64]
    payload_bytes: NDArray[np.int64]
    identity: NDArray[np.int64]
    """The same at every capture point: the sequence number and the IP id, so a retransmission differs."""


def _decode(frame: bytes) -> tuple[FlowId, int, int, int]:
    eth_type, first, length, ip_id, fragment, protocol, src, dst = _IPV4.unpack_from(frame)
    header = (first & 15) * 4
    if eth_type != dpkt.ethernet.ETH_TYPE_IP or fragment & 0x1FFF or protocol not in (UDP, TCP):
        raise ValueError
    if protocol == UDP:
        src_port, dst_port, sequence = _UDP.unpack_from(frame, _ETHERNET_BYTES + header)
        payload = length - header - 8
    else:
        src_port, dst_port, sequence, offset = _TCP.unpack_from(frame, _ETHERNET_BYTES + header)
        payload = length - header - (offset >> 4) * 4
    return (src, dst, protocol, src_port, dst_port), _ETHERNET_BYTES + length, payload, sequence << 16 | ip_id


def read(files: list[Path], flows: Mapping[FlowId, int], epochs: Sequence[Epoch]) -> Packets:
    """The packets of `flows` that carry data. Sizes come from the IP header, as frames are cut short."""
    times, columns = array("d"), array("q")
    for file in files:
        stamps = array("d")
        try:
            with file.open("rb") as stream:
                for stamp, frame in dpkt.pcap.Reader(stream):
                    try:
                        flow, size, payload, identity = _decode(frame)
                    except (ValueError, struct.error):  # other traffic, or iperf3's 4-byte greeting
                        continue
                    if payload and flow in flows:
                        stamps.append(float(stamp))
                        columns.extend((flows[flow], size, payload, identity))
        except (OSError, ValueError, dpkt.Error) as error:
            raise RunError(f"cannot read the capture {file}: {error or 'it is cut short'}") from None
        times.extend(run_times(stamps, epochs))
    return Packets(np.array(times, dtype=np.float64), *np.array(columns, dtype=np.int64).reshape(-1, 4).T)
