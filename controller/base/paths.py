"""The shortest paths to one place, and a detour round each of their cables.

A packet whose next cable is down gets a tag and goes down the tree of paths, to the cable that leads out of
that subtree closest to the root. From there it goes up again. A tagged packet is never diverted twice and
matches no flow's rule, so it cannot loop, however many links fail.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from controller.topology.cabling import Segment

Place = int | Segment
"""Where hosts are: at a switch, or on a segment."""


class Arc(NamedTuple):
    """A way from one place to the next. A segment has no ports of its own, and stands in with 0."""

    port: int
    peer: Place
    peer_port: int


class Step(NamedTuple):
    """What one switch does with packets for a place."""

    port: int
    segment: Segment | None = None
    """The one that `port` is on, if it is not a cable's."""
    backup: int = 0
    is_last: bool = False
    """Whether that segment is the place itself."""
    depth: int = 0
    """How far the place is."""


def _tree(
    root: Place, arcs: Callable[[Place], Sequence[Arc]], fixed: Mapping[int, int | None]
) -> dict[Place, Arc]:
    """Each place's arc towards the root, parents first. A `fixed` switch is passed only if it must be."""
    up: dict[Place, Arc] = {}
    queue, last_resort = deque([root]), deque[Place]()
    while queue or last_resort:
        place = (queue or last_resort).popleft()
        for port, peer, peer_port in arcs(place):
            is_fixed = isinstance(peer, int) and peer in fixed
            if (
                peer != root
                and peer not in up
                and not (isinstance(peer, int) and is_fixed and fixed[peer] != peer_port)
            ):
                up[peer] = Arc(peer_port, place, port)
                (last_resort if is_fixed else queue).append(peer)
    return up


def steps_to(
    root: Place, arcs: Callable[[Place], Sequence[Arc]], fixed: Mapping[int, int | None]
) -> dict[int, Step]:
    """By switch. `fixed` has those that we cannot change, each with the port that it uses, if it has one."""
    up, depth = _tree(root, arcs, fixed), {root: 0}
    for place, arc in up.items():
        depth[place] = depth[arc.peer] + 1

    def meeting_depth(a: Place, b: Place) -> int:
        while a != b:
            a, b = (up[a].peer, b) if depth[a] > depth[b] else (a, up[b].peer)
        return depth[a]

    ways_out: dict[Place, tuple[int, int, int]] = {}  # how near the root it leads, its length, and its port
    steps = {}
    for place, parent in reversed(up.items()):
        if not isinstance(place, int):
            continue
        ways = [ways_out[place]] if place in ways_out else []
        for arc in arcs(place) if place not in fixed else ():
            peer, is_in_tree = arc.peer, arc == parent or up.get(arc.peer) == (arc.peer_port, place, arc.port)
            if (
                isinstance(peer, int)
                and peer in depth
                and not is_in_tree
                and (peer == root or peer not in fixed)
            ):
                ways.append((meeting_depth(place, peer), depth[place] + depth[peer], arc.port))
        meets, length, backup = min(ways, default=(depth[place], 0, 0))
        if isinstance(parent.peer, int):
            steps[place] = Step(parent.port, None, backup if meets < depth[place] else 0, depth=depth[place])
            if place not in fixed:
                way = meets, length, parent.peer_port
                ways_out[parent.peer] = min(way, ways_out.get(parent.peer, way))
        else:
            steps[place] = Step(parent.port, parent.peer, is_last=parent.peer == root, depth=depth[place])
    return steps
