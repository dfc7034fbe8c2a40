"""Strategies that exist to provoke the controller."""

import contextlib
import threading
import time

from controller import Move, Strategy


class Restless(Strategy):
    """Moves every flow to its next shortest path on every report."""

    def place(self, view, flow):
        return view.paths(flow)[0]

    def rebalance(self, view):
        for flow in view.flows.values():
            paths = list(view.paths(flow))
            yield Move(flow, paths[(paths.index(flow.path) + 1) % len(paths)], "restless")


class Broken(Strategy):
    def place(self, view, flow):
        raise RuntimeError("out of ideas")

    def rebalance(self, view):
        raise RuntimeError("out of ideas")


class Stuck(Strategy):
    """Its `rebalance` waits for ever."""

    def place(self, view, flow):
        return view.paths(flow)[0]

    def rebalance(self, view):
        threading.Event().wait()


class Spinning(Stuck):
    def rebalance(self, view):
        while True:
            with contextlib.suppress(Exception):
                sum(range(100))


class Slow(Restless):
    def rebalance(self, view):
        time.sleep(4)
        return super().rebalance(view)


class StuckPlacing(Strategy):
    def place(self, view, flow):
        threading.Event().wait()
