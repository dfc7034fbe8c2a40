"""`flowkeel topo`."""

import click

from flowkeel.cli import json_option, print_json, reading_options, warn
from flowkeel.errors import naming
from flowkeel.networks.network import components, prepare
from flowkeel.sources import read_topology


@click.group()
def topo() -> None:
    """Look at a topology."""


@topo.command()
@click.argument("topology")
@reading_options
@json_option
def info(topology: str, file_format: str | None, exact_names: bool, as_json: bool) -> None:
    """Count a topology's nodes, links and components, and say how it was read.

    TOPOLOGY is a file, a built-in (os3e, diamond, fattree:4, ...) or zoo:NAME.
    """
    graph = read_topology(topology, format=file_format, exact_names=exact_names)
    with naming(topology):
        network = prepare(graph)
    found = {
        "nodes": len(network.names),
        "links": len(network.links),
        "components": len(components(graph)),
        "unit": network.unit,
        "format": graph.graph.get("format", "built in" if "blueprint" not in graph.graph else "Mininet"),
        "encoding": graph.graph.get("encoding"),
        "latency_from": network.latency_from,
    }
    notes = [*graph.graph.get("notes", ()), *network.notes]
    if network.external:
        notes.append(
            f"{len(network.external)} node(s) are junctions or not the operator's, and host no controller"
        )
    warn(network.warnings)
    if as_json:
        print_json(found | {"notes": notes, "warnings": network.warnings, "names": network.names})
    else:
        rows = [*found.items(), *(("note", note) for note in notes)]
        click.echo(
            "\n".join(f"{key.replace('_', ' '):14}{value}" for key, value in rows if value is not None)
        )
