from collections import Counter

import pytest

from controller.topology.phases import next_turn


@pytest.mark.parametrize("step", [1, 10, 100, 256, 2**16, 2**32])
def test_switches_take_turns_however_their_ids_count(step):
    turns = Counter(round(next_turn(step * number, 1.0, 1000.05), 3) for number in range(1, 201))
    assert all(1000.05 < turn <= 1001.05 for turn in turns)
    assert max(turns.values()) <= 30
