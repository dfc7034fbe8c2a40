"""A campaign's tables, figures and page, made from what is stored in its folder."""

import itertools
from base64 import b64encode
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from rich import box
from rich.table import Column as TableColumn
from rich.table import Table
from rich.text import Text

from flowkeel import table as tables
from flowkeel.fonts import save_figure
from flowkeel.text import read_text, write_atomically
from testbed.analysis.metrics import Floats
from testbed.analysis.results import MAX_SERIES_BYTES, Metrics, read_series
from testbed.campaign import figures
from testbed.campaign.plan import describe, show
from testbed.campaign.statistics import Estimate, Group
from testbed.campaign.store import Store
from testbed.campaign.work import Record
from testbed.reporting.report import COLUMNS, ON_THE_PAGE_TOO, Column, leading
from testbed.setup.loading import to_toml

_IN_THE_TERMINAL = ("throughput", "best_throughput", "link_fairness", "flow_fairness", figures.MOVES)
_SECONDS = ("second", *figures.PER_SECOND)


def cell(column: Column, estimate: Estimate | None, signed: bool = False) -> str:
    """A mean with its interval, for a table. `signed` is for a difference."""
    if estimate is None:
        return "-"
    if signed:
        column = column._replace(pattern=column.pattern.replace(".3f", ".4f"))
    text = ("+" if signed and estimate.mean >= 0 else "") + column.format(estimate.mean)
    if estimate.margin is None or column.metric.startswith("best_"):
        return text
    return f"{text} ±{column.format(estimate.margin)}"


def _read_seconds(path: Path) -> dict[str, Floats]:
    found = tables.Table(read_text(path, MAX_SERIES_BYTES), str(path), _SECONDS)
    return {name: np.array(found.numbers(name, required=False)) for name in _SECONDS}


class CampaignReport:
    """The statistics of the runs that a campaign's folder holds so far."""

    def __init__(self, store: Store) -> None:
        self.store, self.plan, self.records = store, store.plan, store.records()
        plan = self.plan
        self.missing = sum(1 for _ in plan.jobs()) - len(self.records)
        self.whole = Group(plan, self.records, {})
        self.by_point = [Group(plan, self.records, p.parameters) for p in plan.points if len(plan.points) > 1]
        self.swept = {
            key: {value: Group(plan, self.records, {key: value}) for value in values}
            for key, values in plan.swept().items()
        }
        self.by_value = [
            group for groups in self.swept.values() for group in groups.values() if len(self.swept) > 1
        ]
        """One value of one parameter, over all values of the others."""
        self.constants = {k: v for k, v in plan.points[0].parameters.items() if k not in self.swept}
        self.highlights = list(
            dict.fromkeys(name for point in plan.points for name in point.scenario.highlights)
        )
        speedup = plan.points[0].scenario.speedup
        source = "measured on Mininet" if plan.backend == "mininet" else "fluid model, not measured"
        self.title = f"{plan.name}: {source}" + (f", compressed {speedup:g}x in time" if speedup != 1 else "")
        if scales := sorted({record.rate_scale for record in self.records} - {1}):
            self.title += f", rates scaled by {scales[0]:g}" + f" to {scales[-1]:g}" * (len(scales) > 1)
        if self.constants:
            self.title += f" ({describe(self.constants)})"

    def table(self) -> Table:
        """Each strategy's means over the whole campaign, for the terminal."""
        columns = leading(
            [column for column in COLUMNS if column.metric in _IN_THE_TERMINAL], self.highlights
        )
        caption = f"Means and 95% intervals over {len(self.plan.seeds)} seed(s)."
        shown = Table(
            TableColumn("Strategy", no_wrap=True),
            title=Text(self.title),
            caption=caption,
            box=box.SIMPLE_HEAD,
            pad_edge=False,
            collapse_padding=True,
        )
        for column in columns:
            shown.add_column(column.heading, justify="right", overflow="fold")
        for name in self.whole.strategies:
            shown.add_row(
                Text(name), *(cell(column, self.whole.mean(name, column.metric)) for column in columns)
            )
        return shown

    def _labels(self, record: Record) -> dict[str, Any]:
        return {
            "backend": record.backend,
            **record.parameters,
            "strategy": record.strategy,
            "seed": record.seed,
        }

    def estimates(self, paired: bool) -> Iterator[dict[str, Any]]:
        """The rows of summary.csv or, if `paired`, of differences.csv."""
        scopes = {"all": [self.whole], "value": self.by_value, "point": self.by_point}
        for scope, group in ((scope, group) for scope, groups in scopes.items() for group in groups):
            where = {"backend": self.plan.backend, "scope": scope}
            values = dict.fromkeys(self.plan.points[0].parameters) | self.constants | group.fixed
            for strategy, baseline in group.pairs() if paired else ((name, "") for name in group.strategies):
                for metric in Metrics.model_fields:
                    found = (
                        group.difference(strategy, baseline, metric)
                        if paired
                        else group.mean(strategy, metric)
                    )
                    if found:
                        low, high = (
                            None if found.margin is None else found.mean + s * found.margin for s in (-1, 1)
                        )
                        who = {"strategy": strategy} | ({"baseline": baseline} if paired else {})
                        yield (
                            where
                            | values
                            | who
                            | {
                                "metric": metric,
                                "n": found.n,
                                "mean": found.mean,
                                "ci_low": low,
                                "ci_high": high,
                            }
                        )

    def _write_tables(self, good: Sequence[Record], seconds: figures.SecondsByRun) -> None:
        folder = self.store.folder
        more = {"speedup", "rate_scale", "status", "busy", "attempts", "error"}
        rows = [
            self._labels(record)
            | record.metrics.model_dump()
            | record.model_dump(include=more)
            | {"directory": f"runs/{record.directory}"}
            for record in self.records
        ]
        tables.write_csv(folder / "runs.csv", rows)
        tables.write_csv(folder / "summary.csv", list(self.estimates(paired=False)))
        tables.write_csv(folder / "differences.csv", list(self.estimates(paired=True)))
        parts = [tables.csv_lines([(*self._labels(record), *_SECONDS)]) for record in good[:1]]
        for record in good:
            labels, columns = self._labels(record).values(), seconds[record.directory].values()
            parts.append(
                tables.csv_lines((*labels, *row) for row in zip(*(c.tolist() for c in columns), strict=True))
            )
        write_atomically(folder / "seconds.csv", "".join(parts))

    def _peaks(self, good: Sequence[Record]) -> Iterator[figures.Drawing]:
        point, seed = self.plan.points[0], self.plan.seeds[0]
        first = [record for record in good if (record.parameters, record.seed) == (point.parameters, seed)]
        if point.scenario.matrix and first:
            series = {r.strategy: read_series(self.store.runs / r.directory / "seconds.csv") for r in first}
            middles_s = np.array(series[first[0].strategy]["second"]) + 0.5 - point.scenario.real_warm_up_s
            yield figures.peaks(self.title, middles_s * point.scenario.speedup, series)

    def write(self) -> Path:
        """Write the CSV files, the figures and report.html, and return the last."""
        plan, folder = self.plan, self.store.folder
        good = [record for record in self.records if record.status == "ok"]
        seconds = {r.directory: _read_seconds(self.store.runs / r.directory / "seconds.csv") for r in good}
        self._write_tables(good, seconds)
        pictures = []
        (folder / "figures").mkdir(exist_ok=True)
        drawings = figures.draw(self.title, self.whole, self.swept, seconds, self.highlights) if good else ()
        for name, caption, figure in itertools.chain(drawings, self._peaks(good)):
            save_figure(figure, png := folder / "figures" / f"{name}.png", dpi=120)
            figure.set_layout_engine("none")
            save_figure(figure, png.with_suffix(".pdf"))
            pictures.append((name, caption, b64encode(png.read_bytes()).decode()))
        columns = [
            c
            for c in COLUMNS + ON_THE_PAGE_TOO
            if any(getattr(r.metrics, c.metric) is not None for r in good)
        ]
        first = [column for column in leading(COLUMNS, self.highlights) if column in columns]
        template = Environment(loader=PackageLoader("testbed.reporting"), autoescape=True).get_template(
            "campaign.html"
        )
        text = template.render(
            report=self,
            plan=plan,
            first_scenario=to_toml(plan.points[0].scenario),
            columns=first,
            more_columns=[column for column in columns if column not in first],
            pictures=pictures,
            versions=sorted({item for record in good for item in record.versions.items()}),
            cell=cell,
            describe=describe,
            show=show,
        )
        write_atomically(folder / "report.html", text)
        return folder / "report.html"
