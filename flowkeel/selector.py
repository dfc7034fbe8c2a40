"""Picks out traffic by its five-tuple, for the controller's intents and the NMS's declared flows."""

from functools import cached_property, lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, Protocol

from pydantic import AfterValidator, Field

from flowkeel.errors import InputError
from flowkeel.report import IpProtocol, TransportPort
from flowkeel.settings import Settings

_address = lru_cache(maxsize=65536)(ip_address)


def _prefix(text: str) -> str:
    try:
        network = ip_network(text.strip(), strict=False)
    except ValueError:
        raise InputError(f"{text!r} is not an IP address or a prefix such as 10.0.0.0/24") from None
    return str(network.network_address if network.num_addresses == 1 else network)


_Prefix = Annotated[str, Field(max_length=64), AfterValidator(_prefix)]


class _Traffic(Protocol):
    """Anything that has the fields of a five-tuple."""

    @property
    def src(self) -> str: ...
    @property
    def dst(self) -> str: ...
    @property
    def protocol(self) -> int: ...
    @property
    def src_port(self) -> int: ...
    @property
    def dst_port(self) -> int: ...


class Selector(Settings):
    """A field that is left out matches anything."""

    src: _Prefix | None = None
    dst: _Prefix | None = None
    protocol: IpProtocol | None = None
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None

    @cached_property
    def _networks(self) -> list[IPv4Network | IPv6Network | None]:
        return [ip_network(prefix) if prefix else None for prefix in (self.src, self.dst)]

    def matches(self, flow: _Traffic) -> bool:
        """Whether the flow is part of the traffic that this selects."""
        src, dst = self._networks
        return (
            self.dst_port in (None, flow.dst_port)
            and self.src_port in (None, flow.src_port)
            and self.protocol in (None, flow.protocol)
            and (src is None or _address(flow.src) in src)
            and (dst is None or _address(flow.dst) in dst)
        )
