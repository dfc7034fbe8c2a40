"""Reads a release's stored files the way their users would, so that two releases can be compared."""

import csv
import json

from controller.config import ControllerConfig
from flowkeel import settings
from nms.config import NmsConfig
from tests.released.surface import run
from tests.support.service import Service


def _json(*arguments):
    return json.loads(run(*arguments, "--json"))


def _config(command, model, file):
    assert run(command, "--config", file, "--check") == "The settings are valid.\n"
    return settings.load(model, file, {}).model_dump(mode="json", warnings=False)


def _rows(text):
    return list(csv.DictReader(text.splitlines()))


def _report(folder, *tables):
    return _json("report", folder) | {name: _rows((folder / name).read_text()) for name in tables}


def _intents(files):
    with Service("controller", files) as controller:
        return controller.get("/api/v1/intents")


def _history(file):
    return {name: _rows(run("history", file, name)) for name in ("links", "flows", "events", "alerts")}


def _resumed(files):
    """With no run missing, the same command only reports. The default folder must be found again too."""
    command = "campaign", files / "campaign.toml", "--backend", "model"
    planned = _json(*command, "--dry-run")
    return {
        "default": planned["directory"].rpartition("/")[2],
        **_json(*command, "--out", files / "campaign"),
    }


def _cost(files):
    tables = "--switches", files / "cost" / "switches.csv", "--sites", files / "cost" / "sites.csv"
    return _json("place", "cost", *tables, "--catalog", files / "cost" / "catalog.toml")


def _place(command, *options):
    return lambda files: _json("place", command, files / "network.csv", *options)


READERS = {
    "scenario": lambda files: _json("run", files / "result" / "scenario.toml", "--check"),
    "result-folder": lambda files: _report(files / "result", "summary.csv"),
    "campaign-file": _resumed,
    "campaign-folder": lambda files: _report(files / "campaign", "runs.csv", "seconds.csv"),
    "controller-config": lambda files: [
        _config("controller", ControllerConfig, files / name)
        for name in ("controller.toml", "result/nms/controller.toml")
    ],
    "nms-config": lambda files: [
        _config("nms", NmsConfig, files / name) for name in ("nms.toml", "result/nms/nms.toml")
    ],
    "intents": _intents,
    "nms-history": lambda files: _history(files / "result" / "nms" / "history.sqlite"),
    "catalogue": _cost,
    "topo-info": lambda files: _json("topo", "info", files / "network.csv"),
    "place-evaluate": _place("evaluate", "--site", "a", "--site", "d", "--objectives", "all"),
    "place-best": _place("best", "-k", 2, "--objective", "avg-latency"),
    "place-pareto": _place(
        "pareto", "-k", 2, "--method", "exhaustive", "--weighting", "entropy", "--ranking", "mew"
    ),
    "place-ahp": _place("ahp", "--site", "a", "--site", "d", "--prefer", "1,5,5"),
    "place-wireless": _place("wireless", "-k", 1, "--method", "exact"),
}
"""Each takes a copy of the release's `files` folder, and returns what was read from it, as JSON."""


def read(name, files):
    """A reader's result, with the copy's own location taken out."""
    return json.loads(json.dumps(READERS[name](files)).replace(str(files), "FILES"))
