from types import SimpleNamespace

import pytest

from testbed.deployment import disturbance


@pytest.mark.parametrize(
    ("shares", "each_s", "kept", "tries"),
    [
        ([0.01, 0], 5, 0, 1),
        ([0.2, 0.02, 0], 5, 1, 2),
        ([0.2, 0.1, 0.3, 0], 5, 1, 3),
        ([0.1, 0.2, 0], 70, 0, 2),
    ],
)
def test_the_least_disturbed_try_is_kept_within_the_tries_and_the_time(
    monkeypatch, shares, each_s, kept, tries
):
    done = []
    monkeypatch.setattr(disturbance, "time", SimpleNamespace(monotonic=lambda: each_s * len(done)))
    monkeypatch.setattr(disturbance, "_stolen_s", lambda: each_s * sum(shares[: len(done)]))
    watch = disturbance.StealWatch()
    assert watch.quietest(lambda: done.append(None) or len(done) - 1) == kept
    assert (len(done), watch.stolen_share) == (tries, pytest.approx(shares[kept]))
