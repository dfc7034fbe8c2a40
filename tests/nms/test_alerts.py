from nms.alerts import Alerts
from nms.controller_api.answers import IntentAnswer, LinkAnswer, TopologyAnswer
from nms.measurement import Measurement
from nms.watcher import ControllerState

A, B = "0000000000000001", "0000000000000002"


class Book:
    def __init__(self, stored=()):
        self.told, self.now = [], 100
        self.alerts = Alerts(stored, 90, 30, self.told.append)

    def open(self):
        return sorted((a["kind"], a["subject"]) for a in self.alerts.all() if a["closed"] is None)

    def measure(self, used=0, ports=((A, 1), (B, 1)), problem=None):
        self.now += 10
        links = [
            {"switch": s, "port": p, "capacity_bps": 100, "used_bps": used if s == A else 0} for s, p in ports
        ]
        devices = [{"name": "core", "source": "snmp", "problem": problem}]
        self.alerts.on_measurement(
            Measurement(self.now, links, [], [], devices, frozenset(s for s, _ in ports)), self.now
        )
        return self.open()


def test_congestion_must_last_and_does_not_flap():
    book = Book()
    uses = [0, 95, 95, 50, 95, 95, 95, 85, None, 95, 80, 85]
    assert [len(book.measure(used)) for used in uses] == [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0]
    assert [(alert["opened"], alert["closed"]) for alert in book.told] == [(170, None), (170, 210)]


def test_a_switch_that_goes_does_not_raise_an_alert_for_each_port():
    book, both = Book(), ((A, 1), (A, 2), (B, 1))
    assert book.measure(ports=both) == []
    assert book.measure(ports=both[::2]) == [("link-down", f"{A}:2")]
    assert book.measure(ports=both[:2]) == [("switch-down", B)]
    assert book.measure(ports=both) == []


def test_open_alerts_outlive_a_restart_until_their_cause_ends_or_they_are_dismissed():
    first = Book()
    first.measure()
    first.measure(ports=[(A, 1)])
    for ending in (
        lambda book: book.measure(),
        lambda book: book.alerts.dismiss(1, 0) and book.measure(ports=[(A, 1)]),
    ):
        book = Book(first.alerts.all())
        assert (book.measure(ports=[(A, 1)]), book.told) == ([("switch-down", B)], [])
        assert ending(book) == []


def test_a_source_is_silent_after_two_cycles():
    book = Book()
    assert [len(book.measure(problem=problem)) for problem in ("x", None, "x", "x", "x", None)] == [
        0,
        0,
        0,
        1,
        1,
        0,
    ]


def test_a_link_that_only_the_controller_knows_to_be_silent():
    book, link = Book(), LinkAnswer(switch=A, port=1, peer=B, peer_port=1)
    book.measure()
    switches = [{"id": A}, {"id": B}]
    book.alerts.on_controller(ControllerState(1, None, TopologyAnswer(switches=switches), (link,)), 1)
    assert book.measure() == [("link-down", f"{A}:1")]
    book.alerts.on_controller(ControllerState(2, None, TopologyAnswer(switches=switches, links=[link])), 2)
    assert book.open() == []


def test_intents_follow_warnings_and_polls_whichever_is_newer():
    book = Book()
    book.alerts.on_warning("video", "no room", 50, 50)
    book.alerts.on_controller(ControllerState(49, intents=[IntentAnswer(id="video", state="met")]), 51)
    assert book.open() == [("intent-unmet", "video")]
    book.alerts.on_controller(ControllerState(49, "it is away"), 52)
    assert book.open() == [("controller-unreachable", "controller"), ("intent-unmet", "video")]
    book.alerts.on_controller(ControllerState(53, intents=[IntentAnswer(id="other", state="unmet")]), 53)
    assert book.open() == [("intent-unmet", "other")]


def hear(book, members="a", lost="", etcd=True, problem=None):
    cluster = {"name": "a", "members": list(members), "lost": list(lost), "etcd": etcd}
    book.alerts.on_controller(ControllerState(1, problem, TopologyAnswer(cluster=cluster)), 1)
    return book.open()


def test_a_lost_member_is_down_until_it_returns_and_one_that_stops_cleanly_is_not():
    book, down = Book(), ("member-down", "b")
    assert hear(book, "abc") == []
    assert hear(book, "a", lost="b") == [down]
    book = Book(book.alerts.all())
    book.alerts.on_controller(ControllerState(), 1)
    assert hear(book, problem="it is away") == [("controller-unreachable", "controller"), down]
    assert hear(book, etcd=False) == [("etcd-unreachable", "etcd"), down]
    assert hear(book, "ab") == []


def test_a_forgotten_member_raises_an_alert_only_if_it_is_lost_anew():
    book = Book()
    hear(book, lost="b")
    book.alerts.dismiss(1, 2)
    assert (hear(book, lost="b"), hear(book, "ab")) == ([], [])
    assert hear(book, lost="b") == [("member-down", "b")]
