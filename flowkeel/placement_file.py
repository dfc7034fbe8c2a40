"""Reads the sites, and who serves whom, from the JSON of a `flowkeel place` command."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flowkeel.errors import InputError
from flowkeel.report import Dpid
from flowkeel.settings import Version, explain
from flowkeel.text import read_text

MAX_BYTES = 256 * 2**20
"""A front can have 200,000 placements."""
FIX = "give the JSON of `flowkeel place`, as from --out FILE.json"


class Siting(BaseModel):
    """Sites and switches as a user names them. The three tables are by switch, and may leave some out."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sites: list[str] = []
    assignment: dict[str, str] = {}
    standby: dict[str, list[str]] = {}
    datapath_ids: dict[str, Dpid] = {}


class _Controller(BaseModel):
    site: str
    switches: list[str]


class _Placed(Siting):
    """`place ahp` and `place cost` have their own ways to say which site serves which switch."""

    paths: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    controllers: list[_Controller] = []


class _Stored(_Placed):
    version: Version = 1
    choice: _Placed | None = None


def read_siting(path: Path) -> Siting:
    """The placement in a file, with at least one site. Of a Pareto front, that is its `choice`."""
    try:
        whole = _Stored.model_validate_json(read_text(path, MAX_BYTES))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}; {FIX}") from None
    placed = whole.choice or whole
    assignment = (
        placed.assignment
        or {node: nodes[-1] for node, nodes in placed.paths.items()}
        or {node: each.site for each in placed.controllers for node in each.switches}
    )
    named = [*assignment.values(), *(site for others in placed.standby.values() for site in others)]
    if not (sites := placed.sites or list(dict.fromkeys(named))):
        raise InputError(f"{path}: it has no `sites`; {FIX}")
    return Siting(
        sites=sites, assignment=assignment, standby=placed.standby, datapath_ids=placed.datapath_ids
    )
