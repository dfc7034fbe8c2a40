"""SNMP v2c and v3: IF-MIB's 64-bit counters and speeds, of devices that the controller cannot see."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from flowkeel.errors import InputError
from nms.config import SnmpDevice
from nms.rates import PortMeter
from nms.sources import Device, DeviceError, PortReading, Reading, Source

try:
    from pysnmp.error import PySnmpError
    from pysnmp.hlapi.v3arch import asyncio as snmp
except ImportError:
    raise InputError('snmp: this needs pysnmp; in a clone, run pip install ".[snmp]"') from None

OIDS_PER_REQUEST = 24
MAX_INTERFACES = 20_000

_UPTIME = "1.3.6.1.2.1.1.3.0"
_IF_ENTRY, _IF_X_ENTRY = "1.3.6.1.2.1.2.2.1", "1.3.6.1.2.1.31.1.1.1"
_COLUMNS = {
    "speed": f"{_IF_ENTRY}.5",
    "status": f"{_IF_ENTRY}.8",
    "name": f"{_IF_X_ENTRY}.1",
    "in": f"{_IF_X_ENTRY}.6",
    "out": f"{_IF_X_ENTRY}.10",
    "high_speed": f"{_IF_X_ENTRY}.15",
    "discontinuity": f"{_IF_X_ENTRY}.19",
}
_DOWN = (2, 6, 7)  # ifOperStatus: down, notPresent, lowerLayerDown
_SPEED_TOO_HIGH = 2**32 - 1
_PROTOCOLS = {
    "md5": snmp.USM_AUTH_HMAC96_MD5,
    "sha": snmp.USM_AUTH_HMAC96_SHA,
    "sha224": snmp.USM_AUTH_HMAC128_SHA224,
    "sha256": snmp.USM_AUTH_HMAC192_SHA256,
    "sha384": snmp.USM_AUTH_HMAC256_SHA384,
    "sha512": snmp.USM_AUTH_HMAC384_SHA512,
    "des": snmp.USM_PRIV_CBC56_DES,
    "aes": snmp.USM_PRIV_CFB128_AES,
    "aes192": snmp.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": snmp.USM_PRIV_CFB256_AES_BLUMENTHAL,
    "aes192c": snmp.USM_PRIV_CFB192_AES,
    "aes256c": snmp.USM_PRIV_CFB256_AES,
}


def _credentials(config: SnmpDevice) -> Any:
    if config.community:
        return snmp.CommunityData("flowkeel", config.community.get_secret_value().encode())
    keys: dict[str, Any] = {}
    if config.auth_password:
        keys |= {
            "authKey": config.auth_password.get_secret_value().encode(),
            "authProtocol": _PROTOCOLS[config.auth],
        }
    if config.privacy_password:
        keys |= {
            "privKey": config.privacy_password.get_secret_value().encode(),
            "privProtocol": _PROTOCOLS[config.privacy],
        }
    return snmp.UsmUserData(config.user, **keys)


def _plain(value: Any) -> int | str | None:
    """None for noSuchObject and its kin."""
    if isinstance(value, snmp.NoSuchObject | snmp.NoSuchInstance | snmp.EndOfMibView):
        return None
    return bytes(value).decode(errors="replace") if hasattr(value, "asOctets") else int(value)


def interface_speed_bps(if_speed: int | None, if_high_speed: int | None) -> float | None:
    """ifHighSpeed, which is in whole Mbit/s, unless ifSpeed gives the same speed more exactly.

    ifSpeed has 32 bits. Above 4.3 Gbit/s it should stop at its maximum, but on some devices it wraps around.
    """
    exact_bps = 0 if if_speed == _SPEED_TOO_HIGH else if_speed or 0
    rounded_bps = (if_high_speed or 0) * 10**6
    agree = exact_bps and abs(exact_bps - rounded_bps) < 10**6
    return float(exact_bps if agree or not rounded_bps else rounded_bps) or None


class _Uptime(NamedTuple):
    seconds: float
    read_at: float


class Agent(Device):
    """One SNMP device, whose interfaces stand for link directions of the OpenFlow network."""

    source = "snmp"

    def __init__(self, config: SnmpDevice, engine: Any) -> None:
        self.name = f"SNMP device {config.name or config.address}"
        self._config, self._engine, self._credentials = config, engine, _credentials(config)
        self._target: Any = None
        self._has_answered = False
        self._indices: dict[str, int] = {}
        self._meters = [PortMeter(config.window_s) for _ in config.links]
        self._epochs: list[object] = [None] * len(config.links)
        self._ports = [PortReading(link.switch, link.port, None, None, shared=True) for link in config.links]
        self._uptime: _Uptime | None = None

    def ports(self) -> list[PortReading]:
        """Its links with their last known speed and state, and no rate."""
        return [port._replace(used_bps=None) for port in self._ports]

    async def _request(
        self, command: Any, oids: Sequence[str], *counts: int
    ) -> list[tuple[str, int | str | None]]:
        config = self._config
        try:
            if self._target is None:
                kind = snmp.Udp6TransportTarget if ":" in config.address.host else snmp.UdpTransportTarget
                self._target = await kind.create(tuple(config.address), timeout=config.timeout_s, retries=1)
            names = [snmp.ObjectType(snmp.ObjectIdentity(oid)) for oid in oids]
            context = snmp.ContextData(contextName=config.context.encode())
            failure, status, _, found = await command(
                self._engine, self._credentials, self._target, context, *counts, *names, lookupMib=False
            )
        except PySnmpError:  # its text can quote the credentials
            raise DeviceError("cannot be asked; check its address") from None
        if failure or status:
            self._target = None
            if config.user and self._has_answered:  # it may come back with another engine id
                self._engine.close_dispatcher()
                self._engine, self._has_answered = snmp.SnmpEngine(), False
            cause = str(failure or status.prettyPrint())
            if "timeout" in cause:
                raise DeviceError(
                    f"does not answer; check its address and its {'user' if config.user else 'community'}"
                )
            raise DeviceError(f"refuses the request: {cause}")
        self._has_answered = True
        return [(str(oid), _plain(value)) for oid, value in found]

    async def _find_interfaces(self) -> None:
        column, indices = _COLUMNS["name"], dict[str, int]()
        last: str | None = column
        for _ in range(MAX_INTERFACES // OIDS_PER_REQUEST):
            if last is None:
                break
            found = await self._request(snmp.bulk_cmd, [last], 0, OIDS_PER_REQUEST)
            inside = [(oid, name) for oid, name in found if oid.startswith(f"{column}.") and name is not None]
            indices |= {str(name): int(oid.rpartition(".")[2]) for oid, name in inside}
            last, _ = inside[-1] if inside and len(inside) == len(found) else (None, None)
        self._indices = indices

    def _has_restarted(self, ticks: object, now: float) -> bool:
        before, self._uptime = self._uptime, _Uptime(ticks / 100, now) if isinstance(ticks, int) else None
        if not (before and self._uptime):
            return False
        gained_s = self._uptime.seconds - before.seconds
        return gained_s < max(0, 0.9 * (now - before.read_at) - 2 * self._config.timeout_s - 1)

    async def read(self) -> Reading:
        """Fetch the interfaces' counters, speeds and states, and turn the counters into rates."""
        links = self._config.links
        if any(isinstance(link.interface, str) and link.interface not in self._indices for link in links):
            await self._find_interfaces()
        indices = [
            self._indices.get(link.interface) if isinstance(link.interface, str) else link.interface
            for link in links
        ]
        oids = [
            _UPTIME,
            *(f"{column}.{i}" for i in dict.fromkeys(indices) if i for column in _COLUMNS.values()),
        ]
        values: dict[str, int | str | None] = {}
        came_at: dict[str, float] = {}
        for first in range(0, len(oids), OIDS_PER_REQUEST):
            values |= await self._request(snmp.get_cmd, part := oids[first : first + OIDS_PER_REQUEST])
            came_at |= dict.fromkeys(part, time.monotonic())
        restarted, problem = self._has_restarted(values.get(_UPTIME), came_at[_UPTIME]), None
        for number, (link, index) in enumerate(zip(links, indices, strict=True)):
            row: dict[str, Any] = {key: values.get(f"{column}.{index}") for key, column in _COLUMNS.items()}
            if isinstance(link.interface, str) and row["name"] != link.interface:  # renumbered, or absent
                self._indices.pop(link.interface, None)
                row = dict.fromkeys(row)
            if restarted or self._epochs[number] != (index, row["discontinuity"]):
                self._meters[number], self._epochs[number] = (
                    PortMeter(self._config.window_s),
                    (index, row["discontinuity"]),
                )
            used_bps = None
            if isinstance(count := row[link.direction], int):
                used_bps = self._meters[number].update(
                    {0: count}, came_at[f"{_COLUMNS[link.direction]}.{index}"]
                )[0]
            else:
                lack = "no interface" if row["status"] is None else "no 64-bit counters for"
                problem = f"has {lack} {link.interface!r}"
            speed_bps = interface_speed_bps(row["speed"], row["high_speed"])
            self._ports[number] = PortReading(
                link.switch, link.port, speed_bps, used_bps, row["status"] not in _DOWN, shared=True
            )
        return Reading(tuple(self._ports), problem=problem)


class Snmp(Source):
    """The SNMP devices of the config."""

    def __init__(self, devices: Iterable[SnmpDevice]) -> None:
        # An engine is large, so v2c devices share one. With v3 it holds what it knows of the device.
        shared: defaultdict[object, Any] = defaultdict(snmp.SnmpEngine)
        self._agents = [
            Agent(each, snmp.SnmpEngine() if each.user else shared[each.community]) for each in devices
        ]

    def devices(self) -> list[Agent]:
        """All of them, whether or not they answer."""
        return self._agents
