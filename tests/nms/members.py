"""Stand-ins for the members of a cluster, on loopback."""

import contextlib
import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        member, parts = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        route = parts.path.removeprefix("/api/v1/")
        member.asked.append(f"{self.command} {route}")
        member.tokens.add(self.headers["Authorization"])
        member.awake.wait(30)
        status, answer = member.answer(self.command, route, parse_qs(parts.query), json.loads(body or "null"))
        with contextlib.suppress(OSError):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    do_GET = do_POST = do_PUT = do_DELETE = answer

    def log_message(self, *_):
        pass


class Member(ThreadingHTTPServer):
    """It is frozen while `awake` is clear. `refusals` has a status and a body by method."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.asked, self.tokens, self.written, self.refusals, self.write_s = [], set(), [], {}, 0
        self.topology, self.intents, self.events, self.flows = {"switches": []}, [], [], []
        self.awake = threading.Event()
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, method, route, query, body):
        if method in self.refusals:
            return self.refusals[method]
        if method != "GET":
            time.sleep(self.write_s)
            self.written.append((route, body))
            return 200, {}
        after, kinds = int(query.get("after", [0])[0]), query.get("kinds", [""])[0].split(",")
        events = [event | {"id": number} for number, event in enumerate(self.events, 1)]
        return 200, {
            "topology": self.topology,
            "strategy": {"name": "ecmp", "reallocate": True, "available": ["ecmp", "nms"]},
            "flows": {"flows": self.flows},
            "intents": {"intents": self.intents},
            "events": {"events": [e for e in events[after:] if e["kind"] in kinds], "last_id": len(events)},
        }[route]

    def kill(self):
        """Refuse connections from now on, but keep the port from anyone else."""
        self.shutdown()
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()
