import gc
import weakref

import pytest
from flask import Flask

from controller.adapters import garbage


class Knot:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collector():
    yield
    gc.enable()


def test_old_garbage_goes_once_memory_has_doubled_but_not_during_a_request(collector, monkeypatch):
    blocks, api, knot = [1000], Flask("test"), Knot()
    monkeypatch.setattr(garbage.sys, "getallocatedblocks", lambda: blocks[0])
    housekeeper, watched = garbage.Housekeeper(api), weakref.ref(knot)
    gc.collect(0)
    del knot

    @api.get("/")
    def during_a_request():
        housekeeper.tick(20, 0)
        return ""

    housekeeper.tick(10, 0)
    blocks[0] = 2001
    api.test_client().get("/")
    assert watched() is not None
    housekeeper.tick(30, 0)
    assert watched() is None


def test_growth_that_flows_explain_sets_off_no_search_of_old_objects(collector, monkeypatch):
    blocks, knot = [500_000], Knot()
    monkeypatch.setattr(garbage.sys, "getallocatedblocks", lambda: blocks[0])
    housekeeper, watched = garbage.Housekeeper(Flask("test")), weakref.ref(knot)
    gc.collect(0)
    del knot
    blocks[0] = 3_000_000
    housekeeper.tick(10, 100_000)
    assert watched() is not None
    housekeeper.tick(20, 0)
    assert watched() is None
