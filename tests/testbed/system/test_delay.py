"""The delaying relay, between sockets on loopback that stand for switches and their controller."""

import socket
import struct
import subprocess
import time

import pytest

from testbed.system import delay, tools

DELAY_S = 0.15


def handshake(dpid):
    hello = struct.pack("!BBHI", 4, 0, 16, 1) + bytes.fromhex("0001 0008 00000010")
    return hello + struct.pack("!BBHI QIBB2xII", 4, 6, 32, 2, dpid, 0, 254, 0, 0, 0)


def read(sock, count):
    data = b""
    while len(data) < count and (more := sock.recv(count - len(data))):
        data += more
    return data


class Relayed:
    def __init__(self, folder):
        self.controller, self.sockets = socket.create_server(("127.0.0.1", 0)), []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        delays_ms = {7: 1000 * DELAY_S, 8: 3_600_000}
        port = delay.DelayedPort(
            listen=self.port, controller=self.controller.getsockname()[1], delays_ms=delays_ms
        )
        (file := folder / "relay.json").write_bytes(delay.PORTS.dump_json([port]))
        command = [*tools.PYTHON, "-m", delay.__name__, file]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self.process.stdout.readline() == b"listening\n"

    def connect(self, dpid):
        """The switch's socket and the controller's, after a handshake that comes a byte at a time."""
        switch = socket.create_connection(("127.0.0.1", self.port), timeout=10)
        switch.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        far, _ = self.controller.accept()
        far.settimeout(10)
        self.sockets += switch, far
        for byte in handshake(dpid):
            switch.sendall(bytes([byte]))
            assert read(far, 1) == bytes([byte])
        return switch, far


@pytest.fixture
def relayed(tmp_path):
    found = Relayed(tmp_path)
    with found.controller, found.process:
        yield found
    for sock in found.sockets:
        sock.close()
    assert found.process.returncode == 0  # closing its input has ended it


def test_each_switch_gets_its_own_delay_both_ways_once_delays_are_on(relayed):
    near, distant, unknown = map(relayed.connect, (7, 8, 9))
    relayed.process.stdin.write(b"\n")
    for _ in range(2):  # by the second, the relay has read its input
        unknown[0].sendall(b"x")
        assert read(unknown[1], 1) == b"x"
    distant[0].sendall(b"x")
    for sender, receiver in (near, near[::-1]):
        sent_at = time.monotonic()
        sender.sendall(b"x")
        assert read(receiver, 1) == b"x"
        assert time.monotonic() - sent_at >= DELAY_S
    distant[1].setblocking(False)
    with pytest.raises(BlockingIOError):
        distant[1].recv(1)


def test_bytes_keep_their_order_and_all_arrive_before_the_close(relayed):
    switch, far = relayed.connect(7)
    relayed.process.stdin.write(b"\n")
    parts = [number.to_bytes(4) * 500 for number in range(2000)]
    for part in parts:
        far.sendall(part)
    far.close()
    assert read(switch, 10**7) == b"".join(parts)
