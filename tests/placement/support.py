"""Runs `flowkeel place` in this process."""

import json

from click.testing import CliRunner

from flowkeel.cli import main

MARKUP = '</script><img src=x onerror="document.title=1"> $\\x$ [/b]'


def place(*arguments):
    return CliRunner().invoke(main, ["place", *map(str, arguments)], catch_exceptions=False)


def place_json(*arguments):
    done = place(*arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)
