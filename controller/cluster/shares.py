"""Which member should own which switch. Every member works out the same."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b

from flowkeel.table import spelling_key


@lru_cache(maxsize=2**16)
def _liking(name: str, switch: int) -> bytes:
    return blake2b(f"{switch} {name}".encode(), digest_size=8).digest()


def _spread(switches: Sequence[int], able: Mapping[str, Collection[int]], owners: dict[int, str]) -> None:
    """Rendezvous hashing with a cap, so that shares are even and few switches move when members change."""
    loads = Counter(owners.values())
    share, extra = divmod(len(owners) + len(switches), len(able))
    for switch in switches:
        cap = share + (sum(load > share for load in loads.values()) < extra)
        names = [name for name, serves in able.items() if switch in serves]
        with_room = [name for name in names if loads[name] < cap]
        least = min(loads[name] for name in names)
        names = with_room or [name for name in names if loads[name] == least]
        owners[switch] = max(names, key=lambda name: _liking(name, switch))
        loads[owners[switch]] += 1


def assign(
    serves: Mapping[str, Collection[int]], lost: Iterable[str], preferences: Mapping[int, Sequence[str]]
) -> dict[int, str]:
    """A switch goes to the first of its preferred sites that can serve it. The rest are shared evenly.

    `serves` has each living member's switches. The `lost` members are dealt a share too, which the others
    then divide, so that a failure moves no other switch.
    """
    by_spelling = {spelling_key(name): name for name in sorted(serves)} | {name: name for name in serves}
    placed: dict[int, str] = {}
    rest: list[int] = []
    for switch in sorted({switch for each in serves.values() for switch in each}):
        sites = (
            by_spelling.get(site) or by_spelling.get(spelling_key(site))
            for site in preferences.get(switch, ())
        )
        if site := next((site for site in sites if site and switch in serves[site]), None):
            placed[switch] = site
        else:
            rest.append(switch)
    if not rest:
        return placed
    living = {name: switches for name, switches in serves.items() if switches}
    absent = dict.fromkeys([*lost, *(serves.keys() - living.keys())], frozenset(rest))
    dealt: dict[int, str] = {}
    _spread(rest, living | absent, dealt)
    kept = {switch: name for switch, name in dealt.items() if name in living}
    _spread([switch for switch in rest if switch not in kept], living, kept)
    return placed | kept
