"""Picks out traffic by its five-tuple, for the controller's intents and the NMS's declared flows."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, Any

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

    def matches(self, flow: Sequence[Any]) -> bool:
        """`flow` starts with the five fields, in the order above."""
        src, dst = self._networks
        return (
            self.dst_port in (None, flow[4])
            and self.src_port in (None, flow[3])
            and self.protocol in (None, flow[2])
            and (src is None or _address(flow[0]) in src)
            and (dst is None or _address(flow[1]) in dst)
        )
