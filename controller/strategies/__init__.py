"""The built-in strategies, and the loading of users' own."""

import re
from importlib.metadata import entry_points
from pathlib import Path

from controller.strategies.adaptive import Adaptive
from controller.strategies.hedera import Hedera
from controller.strategies.thesis import Ecmp, First, NmsAware
from controller.strategy import Strategy
from flowkeel.errors import InputError, suggest
from flowkeel.plugins import load_from_file

ENTRY_POINT_GROUP = "flowkeel.strategies"

BUILT_IN: dict[str, type[Strategy]] = {
    "first": First,
    "ecmp": Ecmp,
    "nms": NmsAware,
    "hedera": Hedera,
    "adaptive": Adaptive,
}


def _instantiate(found: object, source: str) -> Strategy:
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"{source} is not a subclass of controller.Strategy")
    try:
        return found()
    except Exception as error:
        raise InputError(f"{source} cannot be created with no arguments: {error}") from None


def _margin_percent(spec: str) -> float:
    match = re.fullmatch(r"nms:\s*margin[_-]percent\s*=\s*(\d{1,3}(?:\.\d{1,6})?)\s*%?", spec)
    if not match or float(match[1]) > 100:
        raise InputError(f"cannot read {spec!r}; write nms:margin_percent=5, with a number from 0 to 100")
    return float(match[1])


def load(spec: str) -> tuple[str, dict[str, Strategy]]:
    """The name of the strategy that `spec` means, and every strategy that can be swapped in.

    `spec` is a built-in name, `nms:margin_percent=N`, an entry point's name, or FILE.py:Class, whose name is
    the class's.
    """
    loaded = {name: kind() for name, kind in BUILT_IN.items()}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            loaded.setdefault(entry.name, _instantiate(entry.load(), entry.value))
        except Exception as error:  # one broken package must not block the other strategies
            if entry.name == spec:
                raise InputError(f"strategy {spec}: {error}") from None
    file, _, name = spec.rpartition(":")
    if file.endswith(".py"):
        if name in loaded:
            raise InputError(f"strategy: the name {name!r} is taken; rename the class")
        return name, loaded | {name: _instantiate(load_from_file(Path(file), name), spec)}
    if spec.endswith(".py"):
        raise InputError(f"strategy: name the class too, as in {spec}:MyStrategy")
    name = spec if spec in loaded else spec.strip().lower()
    if name not in loaded and name.startswith("nms:"):
        margin = _margin_percent(name)
        name = f"nms:margin_percent={margin:g}"
        loaded[name] = NmsAware(margin)
    if name not in loaded:
        raise InputError(f"unknown strategy {spec!r}; {suggest(name, loaded)}")
    return name, loaded
