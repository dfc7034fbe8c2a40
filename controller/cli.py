"""`flowkeel controller`."""

from pathlib import Path

import click

from flowkeel import settings
from flowkeel.serving import daemon

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command()
@click.option(
    "--strategy", metavar="NAME", help="first, ecmp, nms, hedera, adaptive (default), or FILE.py:Class."
)
@click.option("--reallocate/--no-reallocate", default=None, help="Move running flows.  [default: on]")
@click.option(
    "--new-flows",
    type=click.Choice(["forward", "hold"], case_sensitive=False),
    help="Whether a flow's first packets take the base path, or wait for its own.  [default: forward]",
)
@click.option("--listen", metavar="HOST:PORT", help="Where switches connect.  [default: 127.0.0.1:6653]")
@click.option("--api", metavar="HOST:PORT", help="Where the REST API is served.  [default: 127.0.0.1:8080]")
@click.option(
    "--idle-timeout",
    "idle_timeout_s",
    type=int,
    metavar="SECONDS",
    help="A flow ends after this long without a packet.  [default: 5]",
)
@click.option("--token-file", type=_FILE, help="The REST API's bearer token; or set FLOWKEEL_TOKEN.")
@click.option("--intents-file", type=_FILE, help="Where intents are kept.  [default: under ~/.local/state]")
@click.option("--warning-url", metavar="URL", help="Post a warning here when an intent cannot be met.")
@click.option("--event-log", type=_FILE, help="Append every event to this file, as a line of JSON.")
@click.option(
    "--cluster", metavar="etcd://HOST:PORT[,...]", help="Join the cluster that keeps its state there."
)
@click.option("--name", metavar="NAME", help="This member's name; with --placement, its site's.")
@click.option("--placement", type=_FILE, help="The JSON of flowkeel place.  [default: even shares]")
@click.option("--advertise", metavar="URL", help="Where other members reach this one.  [default: --api]")
@click.option("--config", type=_FILE, help="A TOML file of settings, which these options override.")
@click.option("--check", is_flag=True, help="Check the settings and the files that they name, then stop.")
@click.option("--verbose", "-v", is_flag=True, help="Log every placement and move.")
def controller(config: Path | None, check: bool, verbose: bool, **options: object) -> None:
    """Run the OpenFlow 1.3 controller."""
    from controller.config import ControllerConfig, check_cluster_keys
    from controller.service import ControllerService

    if options["strategy"] is not None and ".py:" in str(options["strategy"]):
        options["strategy"] = str(Path(str(options["strategy"])).absolute())
    chosen = settings.load(ControllerConfig, config, options)
    if config and ".py:" in chosen.strategy:
        chosen = chosen.model_copy(update={"strategy": str(config.parent / chosen.strategy)})
    check_cluster_keys(chosen)
    if chosen.cluster:
        from controller.member_service import MemberService

    service = (MemberService if chosen.cluster else ControllerService)(chosen)
    if check:
        click.echo("The settings are valid.")
        return
    daemon.start_logging(verbose)
    daemon.run_until_signalled(service.run())
