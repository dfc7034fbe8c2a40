"""The metrics, against captures built with known answers."""

import csv
import json
import math

import dpkt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowkeel import RunError
from testbed.analysis import metrics
from testbed.analysis.captures import analyse
from testbed.emulation.capture import check_summary
from testbed.setup.experiment import Experiment
from testbed.setup.scenario import Scenario
from tests.support import packets

ZERO = 1_700_000_000
PAYLOAD, FRAME = 1208, 1250  # so a UDP frame is 10 kbit


def build(folder, protocol="udp", events=(), silent=None, asked=100, stamp=lambda when: when):
    """Two flows send 100 packets a second for 3 s, over paths of 1 Mbit/s each.

    Second 0: both share s2, and flow 2 gets nothing through. Second 1: all is well, but two packets of flow 1
    swap places. Second 2: flow 2 loses every other packet. Second 3: silence.
    """
    flow = {
        "src": "h1",
        "dst": "h2",
        "rate": asked * 8 * PAYLOAD,
        "count": 2,
        "duration_s": 3,
        "protocol": protocol,
        "payload_bytes": PAYLOAD,
    }
    limit = {"links": ["s2->s3", "s4->s3"], "rate": asked * 8 * FRAME}
    experiment = Experiment(Scenario(topology="diamond", duration_s=4, flows=[flow], limits=[limit]))
    seen = {name: [] for name in ("h1-s1", "s2-s3", "s4-s3", "s3-h2")}
    for index in range(300):
        for planned in (flow for flow in experiment.flows if flow.number != silent):
            ports, when = (planned.src_port, planned.dst_port), index / 100
            if protocol == "udp":
                frame = packets.udp(1, 2, *ports, payload=bytes(8) + index.to_bytes(4) + bytes(PAYLOAD - 12))
            else:
                frame = packets.tcp(1, 2, *ports, payload=bytes(PAYLOAD - 12), seq=index * PAYLOAD)
            assert len(frame) == FRAME
            seen["h1-s1"].append((when, frame))
            if planned.number == 1 or 100 <= index < 200 or (index >= 200 and index % 2):
                when += 0.015 if (planned.number, index) == (1, 150) else 0.001
                seen["s2-s3" if planned.number == 1 else "s4-s3"].append((when, frame))
                seen["s3-h2"].append((when, frame))
    strangers = [packets.udp(1, 2, 9, 9, payload=bytes(900)), packets.arp(1, 2), packets.tcp(1, 2, 9, 5201)]
    (folder / "captures").mkdir()
    for name, rows in seen.items():
        with (folder / "captures" / f"{name}.pcap").open("wb") as file:
            writer = dpkt.pcap.Writer(file)
            for when, frame in sorted(rows + [(3.5, frame) for frame in strangers]):
                writer.writepkt(frame[:96], ZERO + stamp(when))
    key = {
        "src": "10.0.0.1",
        "protocol": protocol,
        "src_port": experiment.flows[1].src_port,
        "dst_port": 5202,
    }
    moves = [{"kind": "move", "time": ZERO + 1, "flow": flow} for flow in (key, key | {"src_port": 9})]
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in (*moves, *events)))
    (folder / "controller.csv").write_text("second,cpu_percent,memory_bytes\n0,1,500\n1,3,700\n")
    return experiment


def column(path, name):
    with path.open() as file:
        return [float(row[name]) if row[name] else None for row in csv.DictReader(file)]


def test_known_answers(tmp_path):
    means, warnings = analyse(build(tmp_path), tmp_path, ZERO)
    seconds = tmp_path / "seconds.csv"
    assert column(seconds, "offered_bps") == [2e6, 2e6, 2e6, 0]
    assert column(seconds, "s4->s3_bps") == [0, 1e6, 5e5, 0]
    assert column(seconds, "throughput") == [0.5, 1, 0.75, None]
    assert column(seconds, "link_fairness") == column(seconds, "flow_fairness") == [0, 1, 0.5, None]
    assert column(seconds, "flow_fairness_normalised") == pytest.approx([1, 1, 2 / 3, None])
    assert column(tmp_path / "flows.csv", "packets_lost") == [0, 150]
    assert column(tmp_path / "flows.csv", "packets_reordered") == [1, 0]
    assert (means.throughput, means.link_fairness, means.flow_fairness, means.loss) == (0.75, 0.5, 0.5, 0.25)
    assert (means.reallocations_per_minute, means.controller_cpu_percent, means.controller_memory_bytes) == (
        15,
        2,
        700,
    )
    assert warnings == []


def test_delay_is_from_source_to_sink(tmp_path):
    means, _ = analyse(build(tmp_path), tmp_path, ZERO)
    assert means.delay_ms == pytest.approx((449 * 1 + 15) / 450, abs=1e-3)
    assert column(tmp_path / "flows.csv", "delay_ms")[1] == pytest.approx(1, abs=1e-3)


def test_what_a_udp_sender_failed_to_send_counts_as_not_delivered(tmp_path):
    experiment = build(tmp_path, asked=125)
    means, (warning,) = analyse(experiment, tmp_path, ZERO)
    assert "2 UDP flow(s) fell short" in warning
    assert "80% of its plan" in warning
    assert column(tmp_path / "seconds.csv", "offered_bps") == [2.5e6] * 3 + [0]
    assert means.throughput == pytest.approx(0.75 * 0.8)


@pytest.mark.parametrize("step_s", [-0.3, 3600, -3600])
def test_a_step_of_the_wall_clock_changes_nothing(tmp_path, step_s):
    experiment = build(tmp_path, stamp=lambda when: when + step_s * (when > 1.2505))
    (tmp_path / "clock.csv").write_text(
        f"from_s,until_s,offset_s\n-1,1.256,{ZERO}\n1.246,1000,{ZERO + step_s:.6f}\n"
    )
    means, _ = analyse(experiment, tmp_path, ZERO)
    assert (means.throughput, means.loss) == pytest.approx((0.75, 0.25), abs=0.004)
    assert means.delay_ms == pytest.approx((449 * 1 + 15) / 450, abs=1e-3)


def test_tcp_gives_the_same_as_sent_and_is_judged_by_what_it_asks_for(tmp_path):
    means, _ = analyse(build(tmp_path, "tcp"), tmp_path, ZERO)
    assert (means.throughput_as_sent, means.link_fairness, means.loss, means.reordering) == (
        0.75,
        0.5,
        0.25,
        1 / 600,
    )
    asked = 2 * 100 * 8 * PAYLOAD * 1514 / 1448
    assert column(tmp_path / "seconds.csv", "offered_bps") == pytest.approx([asked] * 3 + [0], rel=1e-6)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"silent": 2}, "flow 2 .* never started"),
        ({"events": [{"kind": "strategy-error", "reason": "it raised"}]}, "it raised"),
        ({"events": [{"kind": "link-down", "reason": "cut", "time": ZERO}]}, "broke"),
    ],
)
def test_an_invalid_run_gives_no_numbers(tmp_path, fault, words):
    with pytest.raises(RunError, match=words):
        analyse(build(tmp_path, **fault), tmp_path, ZERO)
    assert not (tmp_path / "seconds.csv").exists()


def test_a_capture_that_is_cut_short(tmp_path):
    experiment = build(tmp_path)
    (tmp_path / "captures" / "s3-h2.pcap").write_bytes(b"\xd4\xc3")
    with pytest.raises(RunError, match=r"s3-h2\.pcap"):
        analyse(experiment, tmp_path, ZERO)


def test_tcpdump_must_have_kept_every_packet():
    check_summary("a", "9 packets captured\n0 packets dropped by kernel\n")
    for summary in (
        "1 packet dropped by kernel",
        "0 packets dropped by kernel\n3 packets dropped by interface",
        "",
    ):
        with pytest.raises(RunError, match="tcpdump at a"):
            check_summary("a", summary)


def test_throughput_is_measured_against_what_the_network_can_carry():
    found = metrics.throughput(np.array([2400.0, 800, 800, 0]), np.array([1500.0, 400, 900, 50]), 2000)
    np.testing.assert_array_equal(found, [0.75, 0.5, 1, math.nan])


@pytest.mark.parametrize("count", range(2, 10))
def test_the_most_uneven_ratios_score_0(count):
    ratios = np.concatenate([np.arange(count) % 2.0, np.full(count, 0.3)])
    assert metrics.fairness(ratios, np.repeat([0, 1], count), 2) == pytest.approx([0, 1])


@given(st.permutations(range(12)), st.lists(st.integers(0, 14), max_size=20))
def test_loss_and_reordering_match_a_plain_count(sent, received):
    arrivals = [sent.index(packet) for packet in dict.fromkeys(received) if packet in sent]
    late = sum(any(earlier > this for earlier in arrivals[:index]) for index, this in enumerate(arrivals))
    assert metrics.loss_and_reordering(np.array(sent), np.array(received, dtype=int)) == (
        12 - len(arrivals),
        late,
    )
