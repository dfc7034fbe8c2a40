"""Measured and published traffic on real networks, played against the planner or a running controller."""

import contextlib
import json
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import testbed
from controller import FlowKey, Link, strategies
from controller.events import EventLog
from controller.graph import Graph
from controller.planning.planner import Planner
from flowkeel.report import UDP, Report, distort
from testbed.setup.layout import Layout
from testbed.setup.limits import plan_limits
from testbed.setup.matrix import Demands
from testbed.setup.peak import LeastPeak
from tests.support import packets
from tests.support.data import DATA
from tests.support.emulated import Fabric
from tests.support.etcd import EtcdServers, Members
from tests.support.service import Service, eventually

INTERVAL_S = 10


class Backbone:
    """A network with a series of matrices. A port is a pair of a datapath id and a port number."""

    def __init__(self, topology, demands, flows_per_pair=4, seed=1, **keys):
        given = {"topology": topology, "duration_s": 1, "matrix": {"file": demands, "flows_per_pair": 1}}
        scenario = testbed.load_scenario(given | keys)
        self.wiring, self.layout = scenario.topology, Layout(scenario.topology)
        layout, dpids = self.layout, self.layout.dpids
        limits = {link: each.rate_bps for link, each in plan_limits(layout, scenario.limits).shapers.items()}
        self.links = [Link(dpids[d.src], d.src_port, dpids[d.dst], d.dst_port) for d in layout.trunks]
        self.capacities = {(dpids[d.src], d.src_port): limits[d] for d in layout.trunks}
        found = Demands(scenario, layout)
        self.matrices, self._least = found.bps, LeastPeak(layout, limits, found.pairs)
        self._per_pair, rng = flows_per_pair, random.Random(seed)
        self._pair_of = rng.sample(
            list(range(len(found.pairs))) * flows_per_pair, flows_per_pair * len(found.pairs)
        )
        self.hosts = [found.pairs[pair] for pair in self._pair_of]
        """Each flow's sender and receiver, in the random order in which the flows start."""
        first, used = rng.randrange(1024, 60_000), Counter()
        self.keys = []
        for src, dst in self.hosts:
            used[src, dst] += 1
            self.keys.append(
                FlowKey(layout.addresses[src], layout.addresses[dst], UDP, first + used[src, dst], 5201)
            )
        self.ends = [tuple(dpids[layout.uplinks[host].dst] for host in pair) for pair in self.hosts]

    @classmethod
    def repetita(cls, name, **options):
        return cls(DATA / "repetita" / f"{name}.graph", DATA / "repetita" / f"{name}.0000.demands", **options)

    @classmethod
    def abilene_week(cls, **options):
        folder = DATA / "abilene-traffic"
        return cls(folder / "Abilene", folder / "AbileneTM", duration_s=2016, **options)

    def optimum(self, matrix):
        """The linear program's peak."""
        return self._least.of(matrix)

    def rates(self, matrix):
        return (matrix[self._pair_of] / self._per_pair).tolist()

    def loads(self, paths, rates):
        used = dict.fromkeys(self.capacities, 0.0)
        for path, rate in zip(paths, rates, strict=True):
            for port in path:
                used[port] += rate
        return used

    def peak(self, paths, rates):
        return max(bps / self.capacities[port] for port, bps in self.loads(paths, rates).items())

    def stretch(self, paths, rates):
        """Bit-hops over those of shortest paths."""
        graph = Graph(self.links)
        hops = {ends: graph.paths(*ends).hops for ends in sorted(set(self.ends), key=lambda ends: ends[1])}
        return np.dot(rates, [len(path) for path in paths]) / np.dot(
            rates, [hops[ends] for ends in self.ends]
        )

    def report(self, time_s, paths, rates, percent=0, rng=None):
        """The body that an NMS would send. A link cannot carry more than its capacity."""
        links = [
            {
                "switch": f"{switch:016x}",
                "port": port,
                "capacity_bps": self.capacities[switch, port],
                "used_bps": distort(min(bps, self.capacities[switch, port]), percent, rng),
            }
            for (switch, port), bps in self.loads(paths, rates).items()
        ]
        flows = [
            {
                "src": key.src,
                "dst": key.dst,
                "protocol": "udp",
                "src_port": key.src_port,
                "dst_port": key.dst_port,
                "rate_bps": distort(rate, percent, rng),
            }
            for key, rate in zip(self.keys, rates, strict=True)
        ]
        return json.dumps({"time": time_s, "interval_s": INTERVAL_S, "links": links, "flows": flows})


class InProcess:
    """The controller's planner alone. `paths` has each flow's ports."""

    def __init__(self, net, strategy):
        name, loaded = strategies.load(strategy)
        self._net, self._now, self.events = net, 0.0, EventLog()
        self._planner = Planner(loaded, name, True, self.events)
        self._planner.graph = Graph(net.links)
        for key, ends in zip(net.keys, net.ends, strict=True):
            self._planner.place(key, *ends, 0.0)
        self.paths = [[link[:2] for link in flow.path] for flow in self._planner.loads.flows.values()]
        self._index = {key: index for index, key in enumerate(net.keys)}

    def report(self, rates, **distortion):
        """Returns the number of moves, and the seconds that the report took."""
        self._now += INTERVAL_S
        planner, body = self._planner, self._net.report(self._now, self.paths, rates, **distortion)
        start = time.perf_counter()
        planner.on_report(
            Report.model_validate_json(body), {link[:2]: link for link in self._net.links}, self._now
        )
        plan = planner.rebalancing(self._now).run()
        moved, seconds = planner.apply(plan, self._now), time.perf_counter() - start
        assert not plan.error, plan.error
        self.events.take_new()
        for key in moved:
            self.paths[self._index[key]] = [link[:2] for link in planner.loads.flows[key].path]
        return len(moved), seconds

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class OverRest:
    """`flowkeel controller` as a process, with emulated switches. It is used like `InProcess`."""

    def __init__(self, net, strategy, members=0):
        """With `members`, it is a cluster of that many."""
        self._net, self._stack = net, contextlib.ExitStack()
        with self._stack as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (folder / "c.toml").write_text(f"max_flows = {max(100_000, 2 * len(net.keys))}")
            options = "--strategy", strategy, "--config", folder / "c.toml"
            if members:
                url, names = stack.enter_context(EtcdServers(folder)).url, "abcdefghij"[:members]
                self.controller, *others = stack.enter_context(Members(folder, url, names, *options)).values()
            else:
                self.controller, others = stack.enter_context(Service("controller", folder, *options)), []
            self._fabric = stack.enter_context(Fabric(net.wiring, self.controller.port))
            for other in others:
                self._fabric.add_controller(other.port)
            # Else each of the switches' socket calls waits 5 ms for the other thread, and they time out.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(1e-4)
            self._rest = stack.enter_context(ThreadPoolExecutor(1))
            if members:
                self._meanwhile(lambda: eventually(self._has_even_shares, 60))
            self._start_flows()
            self._stack = stack.pop_all()

    def _has_even_shares(self):
        counts = [len(each["switches"]) for each in self.controller.get("/api/v1/cluster")["members"]]
        return (
            sum(counts) == len(self._fabric.switches)
            and max(counts) - min(counts) <= 1
            and len(counts) == len(self._fabric.connections)
        )

    def _start_flows(self):
        net, fabric = self._net, self._fabric
        fabric.introduce_hosts(self.controller)
        number = {host: at for at, host in enumerate(net.layout.addresses, 1)}
        for count, (key, (src, dst)) in enumerate(zip(net.keys, net.hosts, strict=True), 1):
            fabric.send(number[src], packets.udp(number[src], number[dst], key.src_port))
            if count % 500 == 0 or count == len(net.keys):
                fabric.until(lambda count=count: len(fabric.packet_outs) == count)
        self._read_paths()

    def _meanwhile(self, job):
        """The switches must go on answering during a request."""
        future = self._rest.submit(job)
        while not future.done():
            self._fabric.pump(0.001)
        return future.result()

    def _read_paths(self):
        def read():
            found = {
                (flow["src"], flow["dst"], flow["src_port"]): [
                    (int(switch, 16), port) for switch, port in zip(flow["path"], flow["ports"], strict=False)
                ]
                for flow in self.controller.get("/api/v1/flows")["flows"]
            }
            assert len(found) == len(self._net.keys), self.controller.log[-3000:]
            return [found[key.src, key.dst, key.src_port] for key in self._net.keys]

        self.paths = self._meanwhile(read)

    def report(self, rates, **distortion):
        def post():
            body = self._net.report(time.time(), self.paths, rates, **distortion)
            start = time.perf_counter()
            answer = self.controller.request("POST", "/api/v1/reports", data=body)
            return answer.json()["moves"], time.perf_counter() - start

        moves, seconds = self._meanwhile(post)
        if moves:
            self._read_paths()
        return moves, seconds

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._stack.__exit__(*error)
