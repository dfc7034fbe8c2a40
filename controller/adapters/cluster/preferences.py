"""Reads the JSON of `flowkeel place`, for the sites that should own each switch."""

import re
import warnings
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from flowkeel.errors import InputError, InputWarning, naming
from flowkeel.report import Dpid
from flowkeel.settings import Version, explain
from flowkeel.text import read_text

MAX_BYTES = 64 * 2**20
MAX_SWITCHES, MAX_STANDBY = 5000, 8


class _Controller(BaseModel):
    site: str
    switches: list[str]


class _Assigned(BaseModel):
    """Each command has its own way to say which site serves which switch."""

    assignment: dict[str, str] = {}
    paths: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    controllers: list[_Controller] = []
    standby: dict[str, list[str]] = {}
    datapath_ids: dict[str, Dpid] = {}


class _Placed(_Assigned):
    version: Version = 1
    choice: _Assigned | None = None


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
    text = read_text(path, MAX_BYTES)
    with naming(path):
        try:
            whole = _Placed.model_validate_json(text)
        except ValidationError as error:
            raise InputError(f"{explain(error)}; give the JSON of flowkeel place") from None
        placed = whole.choice or whole
        sites = (
            placed.assignment
            or {node: path[-1] for node, path in placed.paths.items()}
            or {node: each.site for each in placed.controllers for node in each.switches}
        )
        if not sites:
            raise InputError("it assigns no switch to a site; give the JSON of flowkeel place")
        if len(sites) > MAX_SWITCHES:
            raise InputError(f"it has {len(sites):,} switches; the limit is {MAX_SWITCHES:,}")
        ids = placed.datapath_ids or _datapath_ids(list(sites), path)
        if nameless := sites.keys() - ids.keys():
            raise InputError(f"datapath_ids: the switch {min(nameless)!r} has no id; add it")
        return {
            ids[node]: (site.strip(), *placed.standby.get(node, [])[:MAX_STANDBY])
            for node, site in sites.items()
        }
