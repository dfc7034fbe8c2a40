"""A strategy of your own: flowkeel controller --strategy examples/fewest_flows.py:FewestFlows"""

from collections.abc import Iterator

from controller import Choice, Flow, Move, Strategy, View


class FewestFlows(Strategy):
    def place(self, view: View, flow: Flow) -> Choice:
        """Take the shortest path whose busiest link has the fewest flows."""
        return Choice(view.paths(flow).best(view.flow_count), "the fewest flows")

    def rebalance(self, view: View) -> Iterator[Move]:
        """After each report, move one flow that would have less company elsewhere."""
        for flow in view.flows.values():
            if flow.path and view.paths(flow):
                path = view.paths(flow).best(view.flow_count)
                if max(map(view.flow_count, path)) + 1 < max(map(view.flow_count, flow.path)):
                    yield Move(flow, path, "its path was crowded")
                    return
