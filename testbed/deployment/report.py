"""A deployment's result as files, and in the terminal."""

import json
from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import click
from jinja2 import Environment, PackageLoader

from flowkeel.fonts import save_figure
from flowkeel.table import write_csv
from flowkeel.text import Json, write_atomically
from placement.problem import Problem
from placement.render.output import print_table
from testbed.deployment import picture
from testbed.deployment.comparison import ComparedFlow

PICTURE = "figure.png"


def _mean(switches: Sequence[Json], key: str) -> float:
    return fmean(switch[key] for switch in switches)


def _failures(result: Json) -> list[Json]:
    """Each failure, with what its own switches measured before and after."""
    rows = []
    for failure in result["failures"]:
        own = [switch for switch in result["switches"] if switch["site"] == failure["site"]]
        means = {
            "before_ms": _mean(own, "measured_ms"),
            "after_ms": _mean(failure["switches"], "measured_ms"),
        }
        rows.append(failure | means | {"heirs": list(dict.fromkeys(s["site"] for s in failure["switches"]))})
    return rows


def write(problem: Problem, result: Json, flows: Sequence[ComparedFlow], folder: Path) -> None:
    """Write deployment.json, flows.csv, figure.png and the page that the result names."""
    write_atomically(folder / "deployment.json", json.dumps(result, indent=2, allow_nan=False) + "\n")
    write_csv(folder / "flows.csv", [flow._asdict() for flow in flows])
    save_figure(picture.draw(problem, result), folder / PICTURE, dpi=110)
    templates = Environment(loader=PackageLoader("testbed.reporting"), autoescape=True)
    page = templates.get_template("deployment.html").render(
        result=result, failures=_failures(result), picture=b64encode((folder / PICTURE).read_bytes()).decode()
    )
    write_atomically(Path(result["report"]), page)


def show(result: Json) -> None:
    """Print the means by site, what each failure costs, and where the report is."""
    columns = ("predicted_ms", "measured_ms")
    served = {site: [each for each in result["switches"] if each["site"] == site] for site in result["sites"]}
    print_table(
        ["site", "switches", "predicted (ms)", "measured (ms)"],
        (
            (site, len(switches), *(_mean(switches, key) for key in columns))
            for site, switches in served.items()
            if switches
        ),
    )
    click.echo(
        f"A new flow waits {result['measured_ms']:.1f} ms for its path, as a mean of {result['flows']:,}. "
        f"The prediction is {result['predicted_ms']:.1f} ms,\nof which {result['overhead_ms']:.1f} ms is "
        "this machine's overhead, calibrated beforehand with no delay."
    )
    if result["failures"]:
        print_table(
            ["failed site", "taken over in (s)", "then predicted (ms)", "then measured (ms)"],
            (
                (each["site"], round(each["takeover_s"], 1), *(each[key] for key in columns))
                for each in result["failures"]
            ),
        )
    click.echo(f"Picture: {Path(result['report']).with_name(PICTURE)}\nReport:  {result['report']}")
