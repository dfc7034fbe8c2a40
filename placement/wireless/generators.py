"""Random wireless networks, made as the paper describes its own, which it does not publish."""

import math
import random

import networkx as nx

from placement.cost.generators import scatter
from placement.cost.inputs import Site
from placement.wireless.overhead import radio_graph

RADIO_RANGE_M = 250.0
MEAN_NEIGHBOURS = 10


def devices(count: int, seed: int) -> list[Site]:
    """Uniform in a square that gives a device about MEAN_NEIGHBOURS within RADIO_RANGE_M, and connected."""
    rng, side_m = random.Random(seed), RADIO_RANGE_M * math.sqrt(math.pi * count / MEAN_NEIGHBOURS)
    while True:
        found = scatter("d", count, side_m, rng)
        if nx.is_connected(radio_graph(found, RADIO_RANGE_M)):
            return found
