"""Runs one test as process 1 of a sandbox."""

import os
import sys
from pathlib import Path

import pytest

from testbed.system import sandbox

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "scratch").mkdir()
    sandbox.enter(folder / "scratch")
    options = ["-q", "--no-header", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={folder / 'tmp'}"]
    code = pytest.main([sys.argv[2], *options])
    sys.stdout.flush()
    os._exit(int(code))
