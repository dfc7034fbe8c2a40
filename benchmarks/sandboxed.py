"""Runs a benchmark that needs real switches, inside a sandbox."""

import os
import sys
import tempfile
from pathlib import Path

from testbed.system import sandbox


def run(module, measure):
    """Start `module` again in a sandbox, where this calls `measure` with a scratch folder."""
    if sys.argv[1:]:
        folder = Path(sys.argv[1])
        (folder / "scratch").mkdir()
        sandbox.enter(folder / "scratch")
        measure(folder)
        sys.stdout.flush()
        os._exit(0)
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as name:
        box = sandbox.Sandbox(module, [name])
        try:
            sys.exit(box.process.wait())
        finally:
            box.close()
