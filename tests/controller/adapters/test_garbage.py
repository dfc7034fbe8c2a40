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
        housekeeper.tick(20)
        return ""

    housekeeper.tick(10)
    blocks[0] = 2001
    api.test_client().get("/")
    assert watched() is not None
    housekeeper.tick(30)
    assert watched() is None
