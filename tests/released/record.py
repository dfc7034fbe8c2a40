"""Records a release. Run it as root, at the released commit: `python -m tests.released.record NAME`.

It copies the files that users write from `inputs/`, lets this checkout write one file of every other stored
format, and saves what this checkout offers and what it reads from those files.
"""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.released import stored, surface
from tests.support.service import Service

HERE = Path(__file__).parent
_LEFT_OUT = ("logs", "captures", "figures", "*.png", "*.pdf", "*.html", ".lock", "__pycache__", "*.log")
"""No release reads these. The pictures and pages are made again from the rest."""


def write_files(files):
    shutil.copytree(HERE / "inputs", files)
    surface.run("run", files / "scenario.toml", "--strategy", "nms", "--out", files / "result")
    with closing(sqlite3.connect(files / "result" / "nms" / "history.sqlite")) as history:
        history.execute("PRAGMA wal_checkpoint")  # SQLite's own journal becomes part of the one file
    surface.run("campaign", files / "campaign.toml", "--backend", "model", "--out", files / "campaign")
    surface.run("place", "generate", "sallahi", "--switches", 4, "--sites", 2, "--out", files / "cost")
    with Service("controller", files) as controller:
        for intent in (
            {"id": "all", "min_bps": "1k"},
            {"id": "video", "min_bps": "600k", "src": "10.0.0.0/24", "dst": "fd00::2", "protocol": "udp"},
            {"id": "ports", "min_bps": 2e6, "protocol": 132, "src_port": 0, "dst_port": 5004},
        ):
            controller.request("POST", "/api/v1/intents", json=intent).raise_for_status()


def record(release, scratch):
    os.environ["XDG_STATE_HOME"] = str(scratch / "state")
    write_files(scratch / "files")
    shutil.copytree(scratch / "files", release / "files", ignore=shutil.ignore_patterns(*_LEFT_OUT))
    for name in ("offers", "reads"):
        (release / name).mkdir()
    for name, describe in surface.PARTS.items():
        (scratch / name).mkdir()
        facts = sorted(set(describe(scratch / name)))
        (release / "offers" / f"{name}.txt").write_text("\n".join(facts) + "\n")
    for name in stored.READERS:
        copy = shutil.copytree(release / "files", scratch / f"read-{name}")
        (release / "reads" / f"{name}.json").write_text(json.dumps(stored.read(name, copy)) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(HERE / "releases" / sys.argv[1], Path(folder))
