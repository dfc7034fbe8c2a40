"""Drives a planner with flows of known demand, and reports what an NMS would measure."""

import random
from collections import Counter

from controller import FlowKey, strategies
from controller.events import EventLog
from controller.planning.planner import Planner
from flowkeel.report import MIN_MEASURABLE_AGE_S, TCP, UDP, Report
from tests.controller.test_graph import graph_of

CAPACITY = 1e6


class Fluid:
    def __init__(self, strategy, topology="diamond", seed=1):
        self.events, self.now, self.rng = EventLog(), 0.0, random.Random(seed)
        name, loaded = strategies.load(strategy)
        self.planner = Planner(loaded, name, True, self.events)
        self.planner.graph = graph_of(topology)
        self.flows = self.planner.loads.flows
        self.demands, self.background = {}, Counter()
        self._count, self._began = 0, {}

    def add(self, bps, via=None, protocol=UDP, src=1, dst=3, hosts=("10.0.0.1", "10.0.0.2")):
        """`via` forces the flow through a switch."""
        self._count += 1
        key = FlowKey(*hosts, protocol, self._count, 5201)
        self.demands[key], self._began[key] = bps, self.now
        flow = self.planner.place(key, src, dst, self.now)
        if via:
            path = next(path for path in self.planner.graph.paths(src, dst) if path[0].peer == via)
            self.planner.loads.add(self.planner.loads.remove(key, self.now)._replace(path=path))
        return flow.key

    def end(self, key):
        del self.demands[key]
        self.planner.end(key, "over", self.now)

    def link(self, a, b):
        return next(link for link in self.planner.graph.links if (link.switch, link.peer) == (a, b))

    def rates(self):
        """UDP sends its demand; TCP flows share what is left, max-min fairly."""
        rates = {key: bps if key.protocol != TCP else 0.0 for key, bps in self.demands.items()}
        growing = {key for key in rates if key.protocol == TCP}
        while growing:
            used, users = self.loads(rates), Counter(link for key in growing for link in self.flows[key].path)
            steps = [max(0, CAPACITY - used[link]) / count for link, count in users.items()]
            step = min(steps + [self.demands[key] - rates[key] for key in growing])
            for key in growing:
                rates[key] += step
            used = self.loads(rates)
            full = {link for link, bps in used.items() if bps > CAPACITY - 1e-3}
            wanting = {key for key in growing if rates[key] < self.demands[key] - 1e-3}
            growing = {key for key in wanting if full.isdisjoint(self.flows[key].path)}
        return rates

    def loads(self, rates=None):
        used = Counter(self.background)
        for key, bps in (rates or self.demands).items():
            used.update(dict.fromkeys(self.flows[key].path, bps))
        return used

    def split(self):
        """How many flows leave by each first hop, the fullest first."""
        return sorted(Counter(flow.path[0] for flow in self.flows.values()).values(), reverse=True)

    def report(self, distortion=0.0, with_flows=True, after_s=10, is_late=bool):
        """Let time pass, report, and return the number of moves."""
        self.now += after_s
        rates, graph = self.rates(), self.planner.graph
        used = self.loads(rates)

        def seen(bps):
            return bps * self.rng.uniform(1 - distortion, 1 + distortion)

        links = [
            {
                "switch": link.switch,
                "port": link.port,
                "capacity_bps": CAPACITY,
                "used_bps": seen(min(used[link], CAPACITY)),
            }
            for link in sorted(graph.links)
        ]
        old_enough = (key for key in rates if self.now - self._began[key] >= MIN_MEASURABLE_AGE_S)
        flows = [key._asdict() | {"rate_bps": seen(rates[key])} for key in old_enough if with_flows]
        report = Report.model_validate({"time": self.now, "interval_s": 10, "links": links, "flows": flows})
        moved = self.planner.on_report(report, {link[:2]: link for link in graph.links}, self.now)
        if rebalancing := self.planner.rebalancing(self.now):
            moved += self.planner.apply(rebalancing.run(is_late), self.now)
        assert not self.events.totals["strategy-error"], self.events.after(0, 10**6)[-1].reason
        return len(moved)
