"""The kernel datapath, netem, a clock that steps and the default neighbour table, in user-mode Linux."""

import math
import os
import shutil
from pathlib import Path

import pytest

import testbed
from tests.support.guest import GUEST, all_talk, run_in_guest

pytestmark = pytest.mark.mininet

OVERLOAD = Path(__file__).parents[3] / "examples" / "overload.toml"
STEPS = """
(until [ -s out/first/logs/iperf3/flow-2-client.log ]; do sleep 1; done
 sleep 6; date -s '+1 hour'; sleep 6; date -s '-3 seconds') &
"""


@pytest.fixture(autouse=True)
def _needs_the_guest():
    if not GUEST.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("./run test unpacks user-mode-linux")


def run(folder, before=""):
    run_in_guest(folder, f"{before}\nflowkeel run given.toml --strategy first --out out --datapath kernel")
    return testbed.read_results(folder / "out")


def test_overload_loses_packets_on_the_kernel_datapath_while_the_clock_steps(tmp_path):
    shutil.copy(OVERLOAD, tmp_path / "given.toml")
    (found,) = run(tmp_path, STEPS).runs
    assert len((tmp_path / "out/first/clock.csv").read_text().splitlines()) == 1 + 3
    assert found["throughput"] == pytest.approx(2 / (2 * 1.8 * 1512 / 1470), abs=0.03)
    assert found["loss"] > 0.4
    assert "fell short" not in found["warnings"]


def test_netem_s_40_ms_and_5_percent_measure_as_that(tmp_path):
    (tmp_path / "given.toml").write_text("""
        topology = "linear:2"
        duration_s = 10
        limits = [{links = "s1->s2", delay_ms = 40, loss_percent = 5}]
        flows = [{src = "h1", dst = "h2", rate = "200k", payload_bytes = 100}]
    """)
    (found,) = run(tmp_path).runs
    assert not list((tmp_path / "out/first/logs").glob("wirefilter*"))
    assert 40 <= found["delay_ms"] < 50
    assert found["loss"] == pytest.approx(0.05, abs=4 * math.sqrt(0.05 * 0.95 / 2500))


@pytest.mark.untimed
def test_hosts_that_all_talk_need_no_room_in_the_neighbour_table(tmp_path):
    """Eight hosts would need 56 entries. benchmarks/datapaths.py tries sixty with the default of 1,024."""
    shrink = "for n in 1 2 3; do echo 32 >/proc/sys/net/ipv4/neigh/default/gc_thresh$n; done"
    flows, said = all_talk(tmp_path, 8, f"{shrink}; ulimit -n 128")
    assert "its 32 entries" in said
    assert [(flow["packets_sent"], flow["packets_lost"]) for flow in flows] == [(1, 0)] * 8 * 7
