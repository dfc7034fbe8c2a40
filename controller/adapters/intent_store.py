"""The file in which intents outlive the process."""

import json
from pathlib import Path

from pydantic import ValidationError

from controller.planning.intents import Intent
from flowkeel.errors import InputError
from flowkeel.serving.daemon import state_file
from flowkeel.settings import Settings, Version, explain
from flowkeel.text import read_text, write_atomically

MAX_BYTES = 2**20


class _Stored(Settings):
    version: Version
    intents: list[Intent]


def default_path(openflow_port: int) -> Path:
    """One file for each OpenFlow port, so that two controllers on a machine keep theirs apart."""
    return state_file(f"intents-{openflow_port}.json")


def load(path: Path) -> list[Intent]:
    """The stored intents, or none if the file does not exist yet."""
    if not path.exists():
        return []
    try:
        return _Stored.model_validate_json(read_text(path, MAX_BYTES)).intents
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}; mend the file, or move it away") from None


def save(path: Path, intents: list[Intent]) -> None:
    """Replace the file in one step, so that a crash leaves either the old intents or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [intent.model_dump(mode="json", exclude_none=True) for intent in intents]
    write_atomically(path, json.dumps({"version": 1, "intents": rows}, indent=1) + "\n")
