"""What TOPOLOGY can mean on a command line: a file, a built-in name, or zoo:NAME."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

from flowkeel.errors import InputError, suggest
from flowkeel.networks import topology
from flowkeel.networks.formats import mininet_topo, node_link, os3e, read_file
from flowkeel.networks.formats.builder import Builder, NxGraph


def _zoo(name: str, builder: Builder) -> None:
    spec = find_spec("topohub")
    if spec is None or spec.origin is None:
        raise InputError("zoo:NAME needs the zoo extra; in Flowkeel's folder, run: pip install '.[zoo]'")
    files = {
        file.stem.lower(): file for file in (Path(spec.origin).parent / "data" / "topozoo").glob("*.json")
    }
    if name.lower() not in files:
        raise builder.error(f"topohub has no such network; {suggest(name.lower(), sorted(files))}")
    data = json.loads(files[name.lower()].read_text(encoding="utf-8"))
    for node in data["nodes"]:
        node["longitude"], node["latitude"] = node.pop("pos")
    node_link.read_data(data, builder)
    builder.warnings.append(
        "topohub's copy leaves out any node without coordinates; the Zoo's own file has them all"
    )


def is_generated(spec: str) -> bool:
    """Whether it names one of our built-in topologies that have hosts of their own."""
    name, *sizes = re.split(r"\s*[:,]\s*", spec.strip().lower())
    # `linear,4` and `torus,3,3` mean ours. With more arguments, or named ones, they mean Mininet's.
    only_mininets = mininet_topo.is_built_in(spec) and ("=" in spec or len(sizes) > (name == "torus") + 1)
    return name in topology.NAMES and not only_mininets and not Path(spec).is_file()


def read_topology(
    spec: str | Path, *, encoding: str | None = None, format: str | None = None, exact_names: bool = False
) -> NxGraph:
    """Read a topology file, `os3e`, a generated one such as `fattree:4` (its switches), or `zoo:NAME`.

    Mininet's topologies give their switches too: `tree,2,3` as `mn --topo` spells it, or `FILE.py:NAME,ARG`
    from a `--custom` script, which is run.

    `encoding` is that of a file which is not Unicode, and `format` settles which kind of file it is: csv,
    edgelist, orlib, matrix, gml, graphml or json. `exact_names` keeps apart names that differ only in case or
    spacing.

    Attributes are as the file has them. `graph.graph["warnings"]` lists what a user should know.
    """
    text, builder = str(spec), Builder(str(spec))
    if script := mininet_topo.split_script(text):
        mininet_topo.read_script(*script, builder)
    elif isinstance(spec, Path) or Path(text).is_file():
        return read_file(Path(text), encoding, format, exact_names)
    elif text.lower() == "os3e":
        os3e.read(builder)
    elif text.lower().startswith("zoo:"):
        _zoo(text[4:].strip(), builder)
    elif is_generated(text):
        made = topology.built_in(text)
        for switch in made.switches:
            builder.node(switch, {})
        for a, b in made.links[len(made.hosts) :]:
            builder.link(a, b, {})
    elif mininet_topo.is_built_in(text):
        mininet_topo.read_built_in(text, builder)
    elif Path(text).exists():
        return read_file(Path(text))
    else:
        raise InputError(
            f"{text} is neither a file nor a built-in topology; "
            f"{suggest(text, ('os3e', *topology.EXAMPLES, *mininet_topo.EXAMPLES, 'zoo:NAME'))}"
        )
    return builder.finish()
