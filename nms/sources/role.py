"""Gets the slave role on a switch, in which the switch sends us no packets and accepts no rule from us."""

from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from flowkeel.serving.openflow import Datapath

MAX_TRIES_IN_A_ROW = 3
_NO_GENERATION = 2**64 - 1


class SlaveRole:
    """Asks for the role until the switch confirms it.

    A request must carry the switch's present generation id, so that is asked for first. Another controller
    can raise it in between, which makes our request stale.
    """

    def __init__(self, datapath: Datapath) -> None:
        self.problem: str | None = None
        self._datapath = datapath
        self._is_slave = False
        self._awaited: Any = None
        self._tries = 0
        self._ask(ofp.OFPCR_ROLE_NOCHANGE)

    def _ask(self, role: int, generation: int = 0) -> None:
        self._awaited = parser.OFPRoleRequest(self._datapath, role, generation)
        self._datapath.send_msg(self._awaited)

    def _note(self, cause: str) -> None:
        self.problem = f"has not given the NMS the slave role ({cause}), but is measured all the same"

    def insist(self) -> None:
        """Call this before each reading. It asks again, unless we have the role."""
        if self._is_slave:
            return
        if self._awaited is not None:  # a reading or two may come before the answer
            self._tries += 1
            if self._tries < MAX_TRIES_IN_A_ROW:
                return
            self._note("it does not answer")
        self._tries = 0
        self._ask(ofp.OFPCR_ROLE_NOCHANGE)

    def on_reply(self, message: Any) -> None:
        """Take in the role that the switch says we have."""
        if self._awaited is None or message.xid != self._awaited.xid:
            return
        asked, self._awaited = self._awaited.role, None
        if message.role == ofp.OFPCR_ROLE_SLAVE:
            self._is_slave, self.problem = True, None
        elif asked == ofp.OFPCR_ROLE_SLAVE:
            self._note("it answers with another role")
        else:
            generation = message.generation_id
            self._ask(ofp.OFPCR_ROLE_SLAVE, 0 if generation == _NO_GENERATION else generation)

    def on_error(self, message: Any) -> None:
        """Take in any error from the switch, which may be its refusal of the role."""
        if self._awaited is None or message.xid != self._awaited.xid:
            return
        self._awaited, self._tries = None, self._tries + 1
        is_stale = message.type == ofp.OFPET_ROLE_REQUEST_FAILED and message.code == ofp.OFPRRFC_STALE
        if is_stale and self._tries < MAX_TRIES_IN_A_ROW:
            self._ask(ofp.OFPCR_ROLE_NOCHANGE)
        else:
            self._note("it refuses")
