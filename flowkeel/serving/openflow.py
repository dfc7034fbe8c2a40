"""Hosts an os-ken app on one asyncio loop.

os-ken shakes hands, parses and dispatches as usual. Its socket layer is replaced, because that blocks
every switch on one slow one, never notices a dead one, and has threads that cannot be stopped.
"""

import asyncio
import logging
import socket
import ssl
import struct
from collections.abc import Callable
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3, ofproto_v1_3_parser

from flowkeel.serving.ofparse import parse_message

log = logging.getLogger("flowkeel.openflow")

ECHO_INTERVAL_S = 1.0
MAX_SILENT_ECHOES = 5
MAX_UNSENT_BYTES = 16 * 2**20

_HEADER = struct.Struct("!BBHI")


class SwitchApp(OSKenApp):
    """An os-ken app whose handlers all run on the loop's thread."""

    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def flush(self) -> None:
        """Called after each batch of messages."""

    def on_shared_ids(self, ids: frozenset[int]) -> None:
        """Called when the datapath ids that several switches have change. The app sees one for each."""


class Datapath(asyncio.Protocol):
    """One switch's connection, with the attributes that os-ken expects of a datapath."""

    ofproto = ofproto_v1_3
    ofproto_parser = ofproto_v1_3_parser
    supported_ofp_version = frozenset({ofproto_v1_3.OFP_VERSION})

    def __init__(
        self, dispatch: Callable[[Any, str], None], flush: Callable[[], None], roster: "_Roster"
    ) -> None:
        self.id: Any = None  # os-ken sets the datapath id during the handshake
        self.is_auxiliary = False
        """Whether this is a further connection of a switch. Apps get its messages, but never see it join."""
        self.ports: dict[int, Any] = {}
        self.state: str = handler.HANDSHAKE_DISPATCHER
        self._dispatch = dispatch
        self._flush, self._roster = flush, roster
        self.reads = 0
        self._shows_liveness = False
        self._unread = b""
        self._xid = 0
        self._silent_echoes = 0

    def connection_made(self, transport: Any) -> None:
        """Say hello, and start checking that the switch answers."""
        self._transport: asyncio.Transport = transport
        self.address = transport.get_extra_info("peername")
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send_msg(ofproto_v1_3_parser.OFPHello(self))
        self._timer = asyncio.get_running_loop().call_later(ECHO_INTERVAL_S, self._probe)

    def connection_lost(self, exc: Exception | None) -> None:
        """Tell the app that the switch has gone."""
        self._timer.cancel()
        self.set_state(handler.DEAD_DISPATCHER)
        self._roster.leave(self)
        self._flush()

    def data_received(self, data: bytes) -> None:
        """Pass each whole message to the app, and keep the start of an unfinished one."""
        data, start = self._unread + data, 0
        self.reads += 1
        if self.state == handler.MAIN_DISPATCHER:
            self._silent_echoes = 0
        while len(data) - start >= _HEADER.size and not self._transport.is_closing():
            version, kind, length, xid = _HEADER.unpack_from(data, start)
            if length < _HEADER.size or (version != ofproto_v1_3.OFP_VERSION and kind != 0):
                self.drop("what it sent is not OpenFlow 1.3")
            elif len(data) - start < length:
                break
            else:
                self._receive(version, kind, xid, data[start : start + length])
                start += length
        self._unread = data[start:]
        self._flush()

    def _receive(self, version: int, kind: int, xid: int, raw: bytes) -> None:
        try:
            message = parse_message(self, version, kind, xid, raw)
        except Exception as error:  # os-ken's parsers raise whatever the bad bytes lead to
            self.drop(f"its message of type {kind} is malformed ({type(error).__name__})")
            return
        if kind == ofproto_v1_3.OFPT_FEATURES_REPLY and self.id is None and message.auxiliary_id:
            self.id, self.is_auxiliary, self.state = message.datapath_id, True, handler.MAIN_DISPATCHER
        elif message is not None:
            self._dispatch(ofp_event.ofp_msg_to_ev(message), self.state)

    def _probe(self) -> None:
        # Counting probes, not seconds, keeps a busy loop from blaming the switch.
        self._silent_echoes += 1
        if self._silent_echoes > MAX_SILENT_ECHOES:
            self.drop(f"it has not answered for {MAX_SILENT_ECHOES * ECHO_INTERVAL_S:g} s")
            return
        if self.state == handler.MAIN_DISPATCHER and self._silent_echoes > 1:
            self.send_msg(ofproto_v1_3_parser.OFPEchoRequest(self))
        self._timer = asyncio.get_running_loop().call_later(ECHO_INTERVAL_S, self._probe)

    def drop(self, reason: str) -> None:
        """Close the connection at once, and log the reason."""
        if not self._transport.is_closing():
            name = f"switch {self.id:016x}" if self.id is not None else f"the peer at {self.address}"
            log.warning("Disconnecting %s: %s", name, reason)
            self._transport.abort()

    def send(self, data: bytes) -> None:
        """Queue bytes without ever blocking."""
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.drop("it does not read what is sent to it")
        if not self._transport.is_closing():
            self._transport.write(data)

    def send_msg(self, message: Any, close_socket: bool = False) -> None:
        """Send one of os-ken's message objects, giving it an xid if it has none."""
        if message.xid is None:
            self._xid = (self._xid + 1) & 0xFFFFFFFF
            message.set_xid(self._xid)
        message.serialize()
        self.send(bytes(message.buf))
        if close_socket:
            self._transport.close()

    def set_state(self, state: str) -> None:
        """Enter one of os-ken's dispatcher states, and tell the app."""
        self.state = state
        if not self.is_auxiliary and (state != handler.MAIN_DISPATCHER or self._roster.admit(self)):
            self.announce()

    def announce(self) -> None:
        """Tell the app of the present state."""
        event = ofp_event.EventOFPStateChange(self)
        event.state = self.state
        self._dispatch(event, self.state)

    def is_up(self, description: Any) -> bool:
        """Whether an os-ken port description says that the port passes traffic.

        The LIVE bit has the verdict of BFD. It counts only on a switch that has been seen to set it.
        """
        ofp = ofproto_v1_3
        self._shows_liveness = self._shows_liveness or any(
            port.state & ofp.OFPPS_LIVE for port in (description, *self.ports.values())
        )
        blocked = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD
        if description.config & blocked or description.state & ofp.OFPPS_LINK_DOWN:
            return False
        is_judged = self._shows_liveness and description.port_no <= ofp.OFPP_MAX
        return not is_judged or bool(description.state & ofp.OFPPS_LIVE)

    def set_version(self, version: int) -> None:
        """os-ken announces the agreed version; only 1.3 is on offer."""


class _Roster:
    """Gives each datapath id to one connection. Another with that id waits while the first answers."""

    def __init__(self, app: SwitchApp) -> None:
        self._app = app
        self._claims: dict[int, list[Datapath]] = {}
        self._shared: frozenset[int] = frozenset()

    def admit(self, datapath: Datapath) -> bool:
        claims = self._claims.setdefault(datapath.id, [])
        claims.append(datapath)
        holder = claims[0]
        if holder is not datapath:  # the switch may have restarted, and left its old connection hanging
            holder.send_msg(ofproto_v1_3_parser.OFPEchoRequest(holder))
            asyncio.get_running_loop().call_later(ECHO_INTERVAL_S, self._judge, holder, holder.reads)
        return holder is datapath

    def _judge(self, holder: Datapath, reads: int) -> None:
        claims = self._claims.get(holder.id, [])
        if len(claims) < 2 or claims[0] is not holder:
            return
        if holder.reads == reads:
            holder.drop("it is silent, and another connection has the same datapath id")
        elif holder.id not in self._shared:
            log.warning("Several switches have the datapath id %016x. Only the first is served", holder.id)
            self._shared |= {holder.id}
            self._app.on_shared_ids(self._shared)

    def leave(self, datapath: Datapath) -> None:
        claims = self._claims.get(datapath.id, [])
        if datapath not in claims:
            return
        was_holder = claims[0] is datapath
        claims.remove(datapath)
        if len(claims) < 2 and datapath.id in self._shared:
            self._shared -= {datapath.id}
            self._app.on_shared_ids(self._shared)
        if not claims:
            del self._claims[datapath.id]
        elif was_holder:
            claims[0].announce()


async def serve(app: SwitchApp, sock: socket.socket, tls: ssl.SSLContext | None = None) -> None:
    """Accept switches on a listening socket, and pass their events to `app`, until cancelled."""
    apps = (OFPHandler(), app)
    for each in apps:
        handler.register_instance(each)
    handlers: dict[tuple[type, str], list[Callable[[Any], None]]] = {}

    def dispatch(event: Any, state: str) -> None:
        key = (type(event), state)
        if key not in handlers:
            handlers[key] = [found for each in apps for found in each.get_handlers(event, state)]
        for found in handlers[key]:
            found(event)

    loop, roster = asyncio.get_running_loop(), _Roster(app)

    async def admit(connection: socket.socket, peer: Any) -> None:
        try:
            await loop.connect_accepted_socket(
                lambda: Datapath(dispatch, app.flush, roster), connection, ssl=tls
            )
        except OSError as error:  # create_server would keep a failed TLS handshake to itself
            log.warning("Refused the peer at %s: %s", peer[0], error or type(error).__name__)

    sock.setblocking(False)
    async with asyncio.TaskGroup() as admissions:
        while True:
            try:
                admissions.create_task(admit(*await loop.sock_accept(sock)))
            except OSError as error:
                log.warning("Cannot accept a switch: %s", error.strerror)
                await asyncio.sleep(1)
