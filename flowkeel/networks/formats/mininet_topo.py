"""Mininet's own topologies: those that `mn --topo` knows, and those of a user's `--custom` script."""

import contextlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from flowkeel.errors import InputError, naming, suggest
from flowkeel.networks.formats.blueprint import Blueprint
from flowkeel.networks.formats.builder import MAX_LINKS, MAX_NODES, Builder
from flowkeel.plugins import load_module

_NO_ADDRESS_YET = IPv4Address("10.0.0.0")
_SCRIPT = re.compile(r"(.+?\.py)(?::(.*))?", re.IGNORECASE)
_CLASSES = {
    "minimal": "topo.MinimalTopo",
    "single": "topo.SingleSwitchTopo",
    "reversed": "topo.SingleSwitchReversedTopo",
    "linear": "topo.LinearTopo",
    "tree": "topolib.TreeTopo",
    "torus": "topolib.TorusTopo",
}
EXAMPLES = ("single,4", "tree,2,3")


def split_script(spec: str) -> tuple[Path, str] | None:
    """The file, and what follows its colon, if `spec` is FILE.py or FILE.py:NAME[,ARG...]."""
    match = _SCRIPT.fullmatch(spec)
    return (Path(match[1]), match[2] or "") if match else None


def is_built_in(spec: str) -> bool:
    """Whether `mn --topo` knows this name."""
    return spec.partition(",")[0].strip().lower() in _CLASSES


def _at_most(limit: int, what: str, add: Callable[..., object]) -> Callable[..., object]:
    count = 0

    def counted(*arguments: object, **options: object) -> object:
        nonlocal count
        if (count := count + 1) > limit:
            raise InputError(f"it has more than the limit of {limit:,} {what}")
        return add(*arguments, **options)

    return counted


@contextlib.contextmanager
def _only_describing() -> Iterator[None]:
    """Let a script describe a network of a bounded size, but neither start one nor print on our stdout."""
    from unittest import mock

    from mininet.net import Mininet
    from mininet.topo import Topo

    def refuse(*_: object, **__: object) -> None:
        raise InputError(
            "it starts a network of its own. Describe the network in a Topo class, "
            'and put the rest under `if __name__ == "__main__":`'
        )

    with (
        mock.patch.object(Mininet, "__init__", refuse),
        mock.patch("mininet.clean.cleanup", refuse),
        mock.patch.object(Topo, "addNode", _at_most(MAX_NODES, "nodes", Topo.addNode)),
        mock.patch.object(Topo, "addLink", _at_most(MAX_LINKS, "links", Topo.addLink)),
        contextlib.redirect_stdout(sys.stderr),
    ):
        yield


def _build(make: Any, call: str, file: Path | None = None) -> Any:
    """Call `make` with the arguments in NAME,ARG,KEY=ARG, as `mn` would."""
    from mininet.topo import Topo
    from mininet.util import splitArgs

    _, arguments, options = splitArgs(re.sub(r"\s*([,=])\s*", r"\1", call.strip()))
    try:
        topo = make if isinstance(make, Topo) else make(*arguments, **options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # a user's script may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if file and frame.filename == str(file.absolute())]
        place = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"building it raised {type(error).__name__}{place}: {str(error)[:200]}") from None
    if not isinstance(topo, Topo):
        raise InputError(f"it gives a {type(topo).__name__}; return a mininet.topo.Topo")
    return topo


def _describe(topo: Any, builder: Builder) -> None:
    blueprint = Blueprint()
    for name in topo.switches():
        blueprint.add_switch(name, topo.nodeInfo(name))
    for number, name in enumerate(topo.hosts(), 1):
        blueprint.add_host(name, topo.nodeInfo(name), str(_NO_ADDRESS_YET + number))
    for _, _, options in topo.links(sort=True, withInfo=True):
        blueprint.add_link(options["node1"], options["node2"], options)
    if special := [name for name in topo.nodes() if "cls" in topo.nodeInfo(name)]:
        blueprint.warnings.append(
            f"{len(special)} node(s), such as {special[0]}, have a class of their own, which is not used: "
            "every switch is an OpenFlow switch, and every host a plain one"
        )
    blueprint.describe(builder)


def read_built_in(spec: str, builder: Builder) -> None:
    """Read a name with arguments as `mn --topo` takes it, such as tree,depth=2,fanout=3."""
    import mininet.topolib

    module, name = _CLASSES[spec.partition(",")[0].strip().lower()].split(".")
    with naming(spec), _only_describing():
        _describe(_build(getattr(getattr(mininet, module), name), spec.lower()), builder)


def _choices(names: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of a script's `topos`, and its own Topo classes."""
    from mininet.topo import Topo

    classes = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, Topo) and not value.__module__.startswith("mininet.")
    }
    topos = dict(names["topos"]) if isinstance(names.get("topos"), Mapping) else {}
    return topos, classes


def read_script(file: Path, call: str, builder: Builder) -> None:
    """Run a `--custom` script, and read the topology that `call` names. A script with only one needs none."""
    with _only_describing():
        (topos, classes), name = _choices(vars(load_module(file))), call.partition(",")[0].strip()
        known, usual = classes | topos, topos or classes
        if not known:
            raise InputError(f"{file} has no `topos` and no Topo class; give it one, as for `mn --custom`")
        if not name and len(usual) > 1:
            raise InputError(f"{file} has several topologies; name one, as in {file}:{next(iter(usual))}")
        if name and name not in known:
            raise InputError(f"{file} has no topology {name!r}; {suggest(name, map(str, known))}")
        with naming(builder.source):
            _describe(_build(known[name or next(iter(usual))], call, file), builder)
