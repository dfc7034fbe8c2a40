"""constraints.txt, which `./run` installs from, against what setup.cfg asks for."""

import configparser
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def requirements(text):
    return [Requirement(line) for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_every_requirement_is_pinned_to_a_version_that_it_allows(python):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    wanted = "\n".join([setup["options"]["install_requires"], *setup["options.extras_require"].values()])
    pinned = {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in requirements((ROOT / "constraints.txt").read_text())
        if pin.marker is None or pin.marker.evaluate({"python_full_version": f"{python}.0"})
    }
    for each in requirements(wanted):
        assert pinned[canonicalize_name(each.name)] in each.specifier, "run ./run refresh-constraints"
