"""Whatever a release offered is still offered, and whatever it stored still opens whole.

The recordings under `releases/` are never edited. CONTRIBUTING.md says how to add one.
"""

import importlib
import json
import shutil
from pathlib import Path

import pytest

from tests.released import stored, surface

RELEASES = Path(__file__).parent / "releases"
CORRECTED = {
    # These defaults recommended four neighbours for a continent. Naming either gives what it gave.
    "flowkeel place pareto --ranking defaults to mew",
    "flowkeel place pareto --weighting defaults to entropy",
    "placement.decide has the default ranking='mew'",
    "placement.decide has the default weighting='entropy'",
}


def recordings(pattern):
    return pytest.mark.parametrize(
        "file", sorted(RELEASES.glob(pattern)), ids=lambda file: f"{file.parents[1].name}-{file.stem}"
    )


def still_imports(fact):
    """A name may move to another module, as long as the old one still has it."""
    words = fact.split()
    return words[0] == "from" and hasattr(importlib.import_module(words[1]), words[3])


@recordings("*/offers/*.txt")
def test_what_was_offered_still_is(file, tmp_path):
    gone = set(file.read_text().splitlines()) - CORRECTED - set(surface.PARTS[file.stem](tmp_path))
    assert sorted(fact for fact in gone if not still_imports(fact)) == []


def differences(old, new, place=""):
    """Where `new` lacks something of `old`. It may have more fields, and take another time."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}.{key} is gone"
            elif key != "seconds" or not isinstance(value, float):
                yield from differences(value, new[key], f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif new != (pytest.approx(old) if isinstance(old, float) else old):
        yield f"{place} was {old!r:.200} and is {new!r:.200}"


@recordings("*/reads/*.json")
def test_what_was_stored_still_reads_the_same(file, tmp_path):
    files = shutil.copytree(file.parents[1] / "files", tmp_path / "files")
    assert list(differences(json.loads(file.read_text()), stored.read(file.stem, files))) == []


def test_the_last_release_is_recorded_in_full():
    recorded = {file.stem for file in RELEASES.glob("a8e4289/*/*.*") if file.parent.name != "files"}
    assert len(recorded) == 19
    assert recorded <= {*surface.PARTS, *stored.READERS}
