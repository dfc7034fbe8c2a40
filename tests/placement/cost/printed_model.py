"""Sallahi and St-Hilaire's model as printed, on HiGHS, with constraint 10 applied only to the chosen link."""

import itertools
import math

import highspy


def solve_as_printed(switches, sites, catalog, seconds):
    """The best cost found (infinite if none), and the bound."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in (("time_limit", float(seconds)), ("mip_rel_gap", 0.0), ("threads", 1)):
        highs.setOptionValue(name, value)
    types, cables, bits = catalog.controllers, catalog.links, 8 * catalog.packet_bytes

    def metres(a, b):
        return math.dist(a[1:3], b[1:3])

    def adequate(s, p, cable):
        delay_ms = (
            2 * (1000 * bits / cable.bandwidth + metres(s, p) / 1000 / catalog.signal_km_per_ms)
            + catalog.processing_ms
        )
        return s.packets_per_second * bits <= cable.bandwidth and delay_ms <= catalog.max_latency_ms

    def binary(cost, allowed=True):
        return highs.addVariable(0, int(allowed), cost, highspy.HighsVarType.kInteger)

    pairs, total = list(itertools.combinations(sites, 2)), highs.qsum
    x = {(c, p): binary(c.price) for c in types for p in sites}
    v = {
        (s, p, k): binary(k.price_per_metre * metres(s, p), adequate(s, p, k))
        for s in switches
        for p in sites
        for k in cables
    }
    z = {(pair, k): binary(k.price_per_metre * metres(*pair)) for pair in pairs for k in cables}
    for p in sites:
        highs.addConstr(total(x[c, p] for c in types) <= 1)
        links = [v[s, p, k] for s in switches for k in cables] + [
            z[pair, k] for pair in pairs if p in pair for k in cables
        ]
        highs.addConstr(total(links) <= total(c.ports * x[c, p] for c in types))
        load = total(s.packets_per_second * v[s, p, k] for s in switches for k in cables)
        highs.addConstr(load <= total(c.packets_per_second * x[c, p] for c in types))
    for s in switches:
        highs.addConstr(total(v[s, p, k] for p in sites for k in cables) == 1)
    for c in types:
        highs.addConstr(total(x[c, p] for p in sites) <= c.available)
    for pair in pairs:
        highs.addConstr(total(x[c, p] for c in types for p in pair) <= total(z[pair, k] for k in cables) + 1)
    highs.run()
    info = highs.getInfo()
    return (
        info.objective_function_value if info.primal_solution_status == 2 else math.inf
    ), info.mip_dual_bound
