"""`flowkeel topo`."""

import click

from flowkeel.cli import json_option, print_json, warn
from flowkeel.errors import naming
from flowkeel.networks.network import components, prepare
from flowkeel.sources import read_topology


@click.group()
def topo() -> None:
    """Look at a topology."""


@topo.command()
@click.argument("topology")
@json_option
def info(topology: str, as_json: bool) -> None:
    """Count a topology's nodes, links and components.

    TOPOLOGY is a file, a built-in (os3e, diamond, fattree:4, ...) or zoo:NAME.
    """
    graph = read_topology(topology)
    with naming(topology):
        network = prepare(graph)
    found = {
        "nodes": len(network.names),
        "links": len(network.links),
        "components": len(components(graph)),
        "unit": network.unit,
    }
    warn(network.warnings)
    if as_json:
        print_json(found | {"warnings": network.warnings, "names": network.names})
    else:
        click.echo("\n".join(f"{key:12}{value}" for key, value in found.items()))
