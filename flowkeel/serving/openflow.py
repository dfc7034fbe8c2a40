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


class Datapath(asyncio.Protocol):
    """One switch's connection, with the attributes that os-ken expects of a datapath."""

    ofproto = ofproto_v1_3
    ofproto_parser = ofproto_v1_3_parser
    supported_ofp_version = frozenset({ofproto_v1_3.OFP_VERSION})

    def __init__(self, dispatch: Callable[[Any, str], None], flush: Callable[[], None]) -> None:
        self.id: Any = None  # os-ken sets the datapath id during the handshake
        self.is_auxiliary = False
        """Whether this is a further connection of a switch. Apps get its messages, but never see it join."""
        self.ports: dict[int, Any] = {}
        self.state: str = handler.HANDSHAKE_DISPATCHER
        self._dispatch = dispatch
        self._flush = flush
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
        self._flush()

    def data_received(self, data: bytes) -> None:
        """Pass each whole message to the app, and keep the start of an unfinished one."""
        data, start = self._unread + data, 0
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
        if self.is_auxiliary:
            return
        event = ofp_event.EventOFPStateChange(self)
        event.state = state
        self._dispatch(event, state)

    def set_version(self, version: int) -> None:
        """os-ken announces the agreed version; only 1.3 is on offer."""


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

    loop = asyncio.get_running_loop()

    async def admit(connection: socket.socket, peer: Any) -> None:
        try:
            await loop.connect_accepted_socket(lambda: Datapath(dispatch, app.flush), connection, ssl=tls)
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


def port_is_up(description: Any) -> bool:
    """Whether an os-ken port description says that the port passes traffic."""
    blocked = ofproto_v1_3.OFPPC_PORT_DOWN | ofproto_v1_3.OFPPC_NO_RECV | ofproto_v1_3.OFPPC_NO_FWD
    return not (description.config & blocked or description.state & ofproto_v1_3.OFPPS_LINK_DOWN)
