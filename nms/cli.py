"""`flowkeel nms`."""

from pathlib import Path

import click

from flowkeel import daemon, settings

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command()
@click.option("--controller", metavar="URL", help="Where reports go.  [default: http://127.0.0.1:8080]")
@click.option(
    "--listen", metavar="HOST:PORT", help="Where the REST API is served.  [default: 127.0.0.1:8081]"
)
@click.option("--openflow", metavar="HOST:PORT", help="Where switches connect.  [default: 127.0.0.1:6652]")
@click.option("--capacity", metavar="RATE", help="Of each link, such as 1M.  [default: its port's speed]")
@click.option(
    "--interval", "interval_s", type=float, metavar="SECONDS", help="Between reports.  [default: 10]"
)
@click.option(
    "--distortion",
    "distortion_percent",
    type=float,
    metavar="PERCENT",
    help="Scale each reported rate at random by up to this much.  [default: 0]",
)
@click.option("--seed", type=int, help="For the distortion.  [default: 1]")
@click.option("--token-file", type=_FILE, help="The bearer token of both REST APIs; or set FLOWKEEL_TOKEN.")
@click.option("--config", type=_FILE, help="A TOML file of settings, which these options override.")
@click.option("--check", is_flag=True, help="Check the settings and the files that they name, then stop.")
def nms(config: Path | None, check: bool, **options: object) -> None:
    """Measure link and flow rates, and report them to the controller.

    Give each switch the --openflow address as a second controller.
    """
    from nms.config import Config
    from nms.service import Service

    service = Service(settings.load(Config, config, options))
    if check:
        click.echo("The settings are valid.")
        return
    daemon.start_logging(verbose=False)
    daemon.run_until_signalled(service.run())
