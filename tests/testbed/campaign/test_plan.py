"""Campaign files and options, and the runs that they stand for."""

import json
import shutil

import pytest

from flowkeel import InputError
from testbed.campaign import plan
from testbed.campaign.work import perform
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from tests.support.service import flowkeel
from tests.testbed.campaign.support import CAMPAIGN, rows, write


def test_the_built_in_campaigns_have_the_thesis_s_size(tmp_path):
    for name, runs in (
        ("thesis-dynamic", 150),
        ("thesis-interarrival", 150),
        ("thesis-interval", 150),
        ("fattree", 30),
    ):
        found = plan.load(name, "mininet", {})
        assert (len(list(found.jobs())), [each.name for each in found.strategies]) == (
            runs,
            ["ecmp", "nms", "adaptive"],
        )
    done = flowkeel("campaign", "thesis-dynamic", "--dry-run", "--jobs", 5, "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (found["total_runs"], found["estimated_s"], list(tmp_path.iterdir())) == (
        150,
        pytest.approx(30 * 635, rel=0.02),
        [],
    )


def test_settings_sweep_set_and_remove():
    found = plan.load(
        "thesis-dynamic",
        "model",
        {},
        ["Mean-Interarrival-S=30", "flow_rate=", "offered_load=0.5, 1", "reallocate=false"],
    )
    assert [point.parameters for point in found.points] == [
        {"mean_interarrival_s": 30, "offered_load": load, "reallocate": False} for load in (0.5, 1)
    ]
    assert [job.experiment().flows[0].rate_bps for job in found.jobs()][:6] == [125_000] * 3 + [250_000] * 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            CAMPAIGN.replace("repetitions", "repetitons"),
            "unknown key 'repetitons'; did you mean 'repetitions'",
        ),
        (
            CAMPAIGN + "[sweep]\nnms_intervall_s = [1]",
            "sweep: unknown key 'nms_intervall_s'; did you mean 'nms_interval_s'",
        ),
        (CAMPAIGN + "[sweep]\nnms_interval_s = [10, -1]", "nms.interval_s"),
        (CAMPAIGN + "[sweep]\nnms_interval_s = [10, 10.0]", "given twice"),
        (CAMPAIGN + "[sweep]\nnms_interval_s = []", "sweep.nms_interval_s"),
        (CAMPAIGN + '[sweep]\ntopology = ["diamond", "ring:1"]', "with topology = ring:1: topology"),
        (
            CAMPAIGN + f"[sweep]\nstride = {list(range(1, 99))}\nhotspots = {list(range(1, 99))}",
            "limit is 1,000",
        ),
        (CAMPAIGN.replace("ecmp", "ecpm"), "did you mean 'ecmp'"),
        (CAMPAIGN.replace('topology = "diamond"', "") + "[sweep]\ntopology = 3", "topology"),
        (CAMPAIGN + "sweep = 3", "sweep"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_before_anything_starts(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        plan.load(str(write(tmp_path, text)), "model", {})


def test_runs_get_a_copy_of_the_modules_beside_a_strategy(tmp_path):
    for name, index in (("Low", 0), ("High", -1)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "strategy.py").write_text(f"INDEX = {index}")
        (tmp_path / name / "mine.py").write_text(
            f"import controller\nclass {name}(controller.Strategy):\n"
            "    def place(self, view, flow):\n"
            "        from strategy import INDEX\n"
            "        return view.paths(flow)[INDEX]\n"
        )
    file = write(tmp_path, CAMPAIGN.replace('"ecmp", "adaptive"', '"Low/mine.py:Low", "High/mine.py:High"'))
    jobs = list(plan.load(str(file), "model", {"repetitions": 1}).jobs())
    for job, used in zip(jobs, ("s2->s3_bps", "s4->s3_bps"), strict=True):
        shutil.rmtree(tmp_path / job.strategy.name)
        (folder := tmp_path / job.name).mkdir()
        perform(job, folder, None)
        second = rows(folder / "seconds.csv")[30]
        assert float(second[used]) == float(second["delivered_bps"]) > 0


def test_the_case_study_campaign_is_the_scenario_over_20_seeds():
    jobs, single = list(plan.load("case-study", "model", {}).jobs()), Experiment(loading.load("case-study"))
    first = jobs[0].experiment()
    assert (len(jobs), first.flows, first.shapers, first.paths) == (
        80,
        single.flows,
        single.shapers,
        single.paths,
    )
