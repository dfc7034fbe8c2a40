"""Reads the sites, and who serves whom, from the JSON of a `flowkeel place` command."""

import json
from pathlib import Path

from pydantic import BaseModel, Field

from flowkeel.errors import InputError
from flowkeel.settings import Version, validate
from flowkeel.text import read_text

MAX_BYTES = 256 * 2**20
"""A front can have 200,000 placements."""


class Siting(BaseModel):
    """Sites as a user names them. A node that the two tables leave out goes by what is nearest."""

    model_config = {"coerce_numbers_to_str": True}

    version: Version = 1
    sites: list[str] = Field(min_length=1)
    assignment: dict[str, str] | None = None
    standby: dict[str, list[str]] | None = None


def read_siting(path: Path) -> Siting:
    """The placement in a file. Of a Pareto front, that is its `choice`."""
    text, fix = read_text(path, MAX_BYTES), "give the JSON of `flowkeel place`, as from --out FILE.json"
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({str(error)[:200]}); {fix}") from None
    if isinstance(data, dict) and isinstance(data.get("choice"), dict):
        data = {"version": data.get("version", 1)} | data["choice"]
    if not isinstance(data, dict) or "sites" not in data:
        raise InputError(f"{path}: it has no `sites`; {fix}")
    return validate(Siting, data, str(path))
