"""Picks out traffic by its five-tuple, for the controller's intents and the NMS's declared flows."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from ipaddress import ip_address, ip_network
from typing import Annotated, Generic, NamedTuple, Protocol, TypeVar

from pydantic import AfterValidator, Field

from flowkeel.errors import InputError
from flowkeel.report import IpProtocol, TransportPort
from flowkeel.settings import Settings


@lru_cache(maxsize=65536)
def _number(address: str) -> int:
    """An address of either family as one number. The bits above 128 hold the family."""
    parsed = ip_address(address)
    return parsed.version << 128 | int(parsed)


def _mask_and_value(prefix: str | None) -> tuple[int, int]:
    """An address is inside the prefix if its number, under the mask, is the value."""
    if prefix is None:
        return 0, 0
    network = ip_network(prefix)
    return 0xF << 128 | int(network.netmask), _number(str(network.network_address))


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
    """Some traffic, by the fields of its five-tuple. A field that is left out matches anything."""

    src: _Prefix | None = None
    dst: _Prefix | None = None
    protocol: IpProtocol | None = None
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None

    @cached_property
    def pattern(self) -> tuple["_Shape", "_Values"]:
        """Which bits of a five-tuple it looks at, and what they must be."""
        (src_mask, src), (dst_mask, dst) = _mask_and_value(self.src), _mask_and_value(self.dst)
        exact = self.protocol, self.src_port, self.dst_port
        shape = _Shape(src_mask, dst_mask, *(0 if value is None else 0xFFFF for value in exact))
        return shape, (src, dst, *(value or 0 for value in exact))


class _Shape(NamedTuple):
    """A mask for each field of the five-tuple."""

    src: int
    dst: int
    protocol: int
    src_port: int
    dst_port: int


_Values = tuple[int, ...]
_Selector = TypeVar("_Selector", bound=Selector)


class SelectorIndex(Generic[_Selector]):
    """Finds the first of many selectors that matches a flow.

    Selectors that look at the same bits share one dictionary, as in a switch's tuple space search. So a
    flow costs one look-up for each shape of selector, however many selectors there are.
    """

    def __init__(self, selectors: Iterable[_Selector]) -> None:
        self._selectors = list(selectors)
        self._tables: dict[_Shape, dict[_Values, int]] = {}
        for rank, selector in enumerate(self._selectors):
            shape, values = selector.pattern
            self._tables.setdefault(shape, {}).setdefault(values, rank)

    def first(self, flow: _Traffic) -> _Selector | None:
        """The earliest selector that matches the flow, if any does."""
        if not self._tables:
            return None
        src, dst, protocol = _number(flow.src), _number(flow.dst), flow.protocol
        best = none = len(self._selectors)
        for (src_mask, dst_mask, protocol_mask, src_port_mask, dst_port_mask), ranks in self._tables.items():
            ports = flow.src_port & src_port_mask, flow.dst_port & dst_port_mask
            rank = ranks.get((src & src_mask, dst & dst_mask, protocol & protocol_mask, *ports), none)
            if rank < best:
                best = rank
        return self._selectors[best] if best < none else None
