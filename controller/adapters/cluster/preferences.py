"""Which sites should own each switch, by a placement file."""

import re
import warnings
from pathlib import Path

from flowkeel.errors import InputError, InputWarning, naming, suggest
from flowkeel.placement_file import FIX, read_siting
from flowkeel.table import spelling_key

MAX_SWITCHES, MAX_STANDBY = 5000, 8


def _datapath_ids(nodes: list[str], path: Path) -> dict[str, int]:
    """For a file that does not give them: by the nodes' names if those are ids, and else by their order."""
    for pattern, base in ((r"[sS](\d{1,18})", 10), (r"([0-9a-fA-F]{16})", 16)):
        ids = {node: int(found[1], base) for node in nodes if (found := re.fullmatch(pattern, node))}
        if len(set(ids.values())) == len(nodes):
            return ids
    guess = f"{path}: it has no datapath_ids, so its switches are numbered in order, from {nodes[0]!r} as 1"
    warnings.warn(guess, InputWarning, stacklevel=2)
    return {node: number for number, node in enumerate(nodes, 1)}


def read_placement(path: Path) -> dict[int, tuple[str, ...]]:
    """By datapath id: the switch's site, and then those that stand in for it."""
    placed = read_siting(path)
    listed = {site: site.strip() for site in placed.sites}
    by_spelling = {spelling_key(site): site for site in reversed(listed.values())}

    def site_of(node: str, given: str) -> str:
        if found := listed.get(given) or by_spelling.get(spelling_key(given)):
            return found
        hint = suggest(given, listed.values())
        raise InputError(f"the switch {node!r} is given to {given!r}, which is not among the `sites`; {hint}")

    with naming(path):
        if not (sites := placed.assignment):
            raise InputError(f"it assigns no switch to a site; {FIX}")
        if len(sites) > MAX_SWITCHES:
            raise InputError(f"it has {len(sites):,} switches; the limit is {MAX_SWITCHES:,}")
        ids = placed.datapath_ids or _datapath_ids(list(sites), path)
        if nameless := sites.keys() - ids.keys():
            raise InputError(f"datapath_ids: the switch {min(nameless)!r} has no id; add it")
        return {
            ids[node]: tuple(
                site_of(node, each) for each in (site, *placed.standby.get(node, [])[:MAX_STANDBY])
            )
            for node, site in sites.items()
        }
