import pytest

from testbed.system import machine


@pytest.mark.parametrize(
    ("seconds", "bad", "words"),
    [
        (0, {}, None),
        (5, {"cpu_percent": 100}, None),
        (20, {"cpu_percent": 100}, "cores were full in 20 of 100"),
        (20, {"switch_backlog_bytes": 200_000}, "Open vSwitch"),
        (20, {"wake_delay_ms": 80}, "waited"),
        (1, {"wake_delay_ms": 900}, "stalled for 0.9 s"),
    ],
)
def test_when_a_machine_is_too_busy(seconds, bad, words):
    calm = machine.Sample(0, 40, 99, 5000, 3)
    found = machine.overload([calm._replace(**bad)] * seconds + [calm] * (100 - seconds))
    assert words in found if words else found is None
