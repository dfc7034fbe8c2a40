"""`flowkeel nms` and `flowkeel history`."""

from pathlib import Path

import click

from flowkeel import settings
from flowkeel.serving import daemon

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command()
@click.option(
    "--controller",
    multiple=True,
    callback=lambda _context, _option, urls: ",".join(urls) or None,
    metavar="URL[,URL]",
    help="Where reports go. For a cluster, repeat it or use commas.  [default: http://127.0.0.1:8080]",
)
@click.option(
    "--listen", metavar="HOST:PORT", help="Of the dashboard and the REST API.  [default: 127.0.0.1:8081]"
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
@click.option(
    "--history", "history_file", type=_FILE, help="SQLite.  [default: under ~/.local/state/flowkeel]"
)
@click.option("--webhook-url", metavar="URL", help="Receives each alert as it opens and closes.")
@click.option("--token-file", type=_FILE, help="The bearer token of both REST APIs; or set FLOWKEEL_TOKEN.")
@click.option("--config", type=_FILE, help="A TOML file of settings, which these options override.")
@click.option("--check", is_flag=True, help="Check the settings and the files that they name, then stop.")
def nms(config: Path | None, check: bool, **options: object) -> None:
    """Measure link and flow rates, report them to the controller, and show them on a dashboard.

    Give each switch the --openflow address as a second controller.
    """
    from nms.config import NmsConfig
    from nms.service import NmsService

    service = NmsService(settings.load(NmsConfig, config, options))
    if check:
        click.echo("The settings are valid.")
        return
    daemon.start_logging(verbose=False)
    daemon.run_until_signalled(service.run())


@click.command()
@click.argument("file", type=_FILE)
@click.argument("subject", type=click.Choice(["links", "flows", "events", "alerts"]), default="links")
@click.option("--start", metavar="TIME", help="Unix time, -SECONDS for that long ago, or an ISO date (UTC).")
@click.option("--end", metavar="TIME")
@click.option("--step", "step_s", metavar="SECONDS", help="Merge samples into means this long.")
def history(file: Path, subject: str, **given: str | None) -> None:
    """Print part of an NMS's history file as CSV. The NMS may be running or not."""
    from nms import queries

    query = queries.parse(subject, {key: value for key, value in given.items() if value is not None})
    for piece in queries.as_csv(queries.rows(file, subject, query)):
        click.echo(piece, nl=False)
