"""One simulated switch's base entries and groups, run as the OpenFlow 1.3 specification says."""

import math

from controller import messages as m
from controller.entries import CONTROLLER, FLAGS, IN_PORT, SENDS_COPY, Action, Entry, Failover


def is_probe(frame):
    return frame[12:14] in (b"\x88\xcc", b"\x89\x42")


def _matches(fields, port, marks, frame):
    tagged = frame[12:14] == b"\x81\x00"
    own = {
        "in_port": port,
        "eth_dst": frame[:6].hex(":"),
        "to_group": bool(frame[0] & 1),
        "eth_src": frame[6:12].hex(":"),
        "eth_type": int.from_bytes(frame[16:18] if tagged else frame[12:14]),
        "tag": frame[14] >> 5 if tagged and int.from_bytes(frame[14:16]) % 4096 == 4095 else "none",
    }
    if fields.marks and marks & fields.marks.mask != fields.marks.value:
        return False
    return all(getattr(fields, name) in (None, value) for name, value in own.items())


class Tables:
    def __init__(self):
        self.entries, self.groups, self.passes = {}, set(), set()
        self.room, self.has_groups = math.inf, True

    def has_group_for(self, rule):
        return (
            not rule.backup
            or Failover(rule.out_port, rule.backup, rule.backup == rule.in_port) in self.groups
        )

    def obey(self, message):
        """Returns the cause of a refusal."""
        if isinstance(message, m.AddGroup):
            if not self.has_groups:
                return "it has no groups"
            self.groups.add(message.group)
        elif isinstance(message, m.Pass):
            self.passes.add((message.port, tuple(message.key)))
        elif isinstance(message, m.Sweep):
            self.entries = {
                key: each for key, each in self.entries.items() if each[1] & ~FLAGS != message.cookie
            }
        elif message.action == "delete":
            self.entries.pop(message.entry[:3], None)
        elif any(a.kind == "group" and a.value not in self.groups for a in message.entry.actions):
            return "there is no such group"
        elif message.entry[:3] not in self.entries and len(self.entries) >= self.room:
            return "the table is full"
        else:
            self.entries[message.entry[:3]] = message.entry, message.cookie
        return None

    def _look_up(self, table, port, marks, frame):
        found = [
            e for e, _ in self.entries.values() if e.table == table and _matches(e.fields, port, marks, frame)
        ]
        found.sort(key=lambda entry: -entry.priority)
        assert len(found) < 2 or found[0].priority > found[1].priority, "two entries overlap"
        return found[0] if found else Entry(table, 0, actions=(Action("output", CONTROLLER),) * (table == 0))

    def run(self, port, frame, rule, header, is_live):
        """Yields each port, the frame that leaves by it, and whether that is a copy for the controller."""
        marks, entry = 0, self._look_up(0, port, 0, frame)
        if rule:
            group = Action("group", Failover(rule.out_port, rule.backup, rule.backup == port))
            entry = Entry(0, 100, actions=(group if rule.backup else Action("output", rule.out_port),))
        elif header in self.passes:
            entry = Entry(0, 99, goto=2)
        while entry:
            frame = yield from self._act(entry.actions, port, frame, is_live, bool(entry.flags & SENDS_COPY))
            if entry.marks:
                marks = marks & ~entry.marks.mask | entry.marks.value
            entry = entry.goto and self._look_up(entry.goto, port, marks, frame)

    def _act(self, actions, port, frame, is_live, is_copy):
        for kind, value in actions:
            if kind == "output" and value != port:
                yield port if value == IN_PORT else value, frame, is_copy
            elif kind == "tag":
                frame = frame[:12] + b"\x81\x00" + (value << 13 | 4095).to_bytes(2) + frame[12:]
            elif kind == "untag":
                frame = frame[:12] + frame[16:]
            elif kind == "address":
                frame = bytes.fromhex(value.replace(":", "")) + frame[6:]
            elif kind == "group" and is_live(value.port):
                yield from self._act([("output", value.port)], port, frame, is_live, is_copy)
            elif kind == "group" and is_live(value.backup):
                mark = ("address", value.tunnel) if value.tunnel else ("tag", 0)
                bucket = [mark, ("output", IN_PORT if value.bounces else value.backup)]
                yield from self._act(bucket, port, frame, is_live, is_copy)
        return frame
