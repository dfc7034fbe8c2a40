import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.adapters import intent_store
from controller.adapters.api import create_api
from controller.adapters.desk import Desk
from flowkeel import InputError
from flowkeel.serving.rest import MAX_BODY_BYTES
from tests.support import packets
from tests.support.simulated import SimulatedNetwork

LINK = {"switch": "0000000000000001", "port": 2, "capacity_bps": 1000000, "used_bps": 411400}
FLOW = {
    "src": "10.0.0.1",
    "dst": "10.0.0.2",
    "protocol": "udp",
    "src_port": 40001,
    "dst_port": 5201,
    "rate_bps": 205700,
}
REPORT = {"time": 1766200000.0, "links": [LINK], "flows": [FLOW]}


@pytest.fixture
def net():
    net = SimulatedNetwork("diamond", "nms")
    net.send(1, packets.udp(1, 2, 40001))
    return net


def client_of(net, file, token=None):
    def on_core(function):
        try:
            return function(net.core, net.now)
        finally:
            net.settle()

    return create_api(Desk(on_core, file), token).flask.test_client()


@pytest.fixture
def client(net, tmp_path):
    return client_of(net, tmp_path / "intents.json")


def test_a_report_annotates_links_and_flows_and_moves_are_events(net, client):
    other = LINK | {"port": 3, "used_bps": 0}
    assert client.post("/api/v1/reports", json=REPORT | {"links": [LINK, other]}).json == {"moves": 1}
    topology = client.get("/api/v1/topology").json
    assert [len(topology[part]) for part in ("switches", "links", "hosts")] == [4, 8, 2]
    assert LINK.items() <= topology["links"][0].items()
    (flow,) = client.get("/api/v1/flows").json["flows"]
    assert FLOW.items() <= flow.items()
    assert [int(switch, 16) for switch in flow["path"]] == net.trace(1, packets.udp(1, 2, 40001)) == [1, 4, 3]
    place, move = client.get("/api/v1/events").json["events"][-2:]
    assert (place["kind"], move["kind"], move["old_path"]) == ("place", "move", place["path"])
    assert "bin packing" in move["reason"]
    assert client.get(f"/api/v1/events?after={place['id']}").json["events"] == [move]
    assert client.get("/api/v1/events?after=99999").json["events"] == []


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"time": "now"}, "time"),
        ({"time": float("nan")}, "time"),
        ({"links": None}, "links"),
        ({"links": [LINK, LINK | {"used_bps": -1}]}, "links[1].used_bps"),
        ({"links": [LINK | {"used_bps": float("inf")}]}, "links[0].used_bps"),
        ({"links": [LINK | {"capacity_bps": 0}]}, "links[0].capacity_bps"),
        ({"links": [LINK | {"capacity_bps": 10**400}]}, "links[0].capacity_bps"),
        ({"links": [LINK | {"switch": "s1"}]}, "links[0].switch"),
        ({"links": [LINK | {"port": True}]}, "links[0].port"),
        ({"links": [{"switch": "1"}]}, "links[0].port"),
        ({"flows": [FLOW | {"src": "h1"}]}, "flows[0].src"),
        ({"flows": [FLOW | {"protocol": "quic"}]}, "flows[0].protocol"),
        ({"flows": [FLOW | {"dst_port": 65536}]}, "flows[0].dst_port"),
    ],
)
def test_a_bad_report_names_its_field_and_changes_nothing(net, client, change, field):
    response = client.post("/api/v1/reports", data=json.dumps(REPORT | change))
    assert (response.status_code, response.json["error"].partition(":")[0]) == (400, field)
    assert net.core.planner.loads.reported_at is None


@pytest.mark.parametrize("path", ["/api/v1/reports", "/api/v1/intents"])
@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"\x81\x8d", b"[" * 100_000, None], ids=range(6))
def test_a_bad_body(client, path, body):
    response = client.post(path, data=bytes(MAX_BODY_BYTES + 1) if body is None else body)
    assert (response.status_code, response.json["error"][:5]) == (413 if body is None else 400, "body:")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_report_saved_on_windows(client, encoding):
    assert client.post("/api/v1/reports", data=json.dumps(REPORT).encode(encoding)).status_code == 200


def test_other_errors_are_json_too(client):
    client.post("/api/v1/reports", json=REPORT)
    responses = [
        client.post("/api/v1/reports", json=REPORT | {"time": 5}),
        client.get("/nowhere"),
        client.get("/api/v1/reports"),
        client.get("/api/v1/events?after=-1"),
        client.put("/api/v1/strategy", json={}),
        client.delete("/api/v1/intents/none"),
    ]
    found = [(response.status_code, response.json["error"].partition(":")[0]) for response in responses]
    assert found == [
        (409, "time"),
        (404, "path"),
        (405, "method"),
        (400, "after"),
        (400, "name"),
        (404, "id"),
    ]


def test_only_a_loaded_strategy_can_be_swapped_in(net, client):
    refused = client.put("/api/v1/strategy", json={"name": "examples/fewest_flows.py:FewestFlows"})
    assert (refused.status_code, client.get("/api/v1/strategy").json["name"]) == (400, "nms")
    assert (
        client.put("/api/v1/strategy", json={"name": "ecmp", "reallocate": False}).json["reallocate"] is False
    )
    net.send(1, packets.udp(1, 2, 7))
    assert net.events("place")[-1].reason.startswith("ecmp:")
    assert net.trace(1, packets.udp(1, 2, 40001)) == [1, 2, 3]


def test_intents_are_listed_replaced_stored_and_deleted(client, tmp_path):
    intent = {"id": "video", "min_bps": "300k", "src": "10.0.0.1", "protocol": "udp"}
    assert client.post("/api/v1/intents", json=intent).status_code == 201
    assert client.post("/api/v1/intents", json=intent | {"min_bps": 4e5}).status_code == 200
    (shown,) = client.get("/api/v1/intents").json["intents"]
    assert (shown["min_bps"], shown["flows"], shown["protocol"]) == (4e5, 1, "udp")
    assert [stored.min_bps for stored in intent_store.load(tmp_path / "intents.json")] == [4e5]
    assert client.delete("/api/v1/intents/video").status_code == 204
    assert client.get("/api/v1/intents").json["intents"] == intent_store.load(tmp_path / "intents.json") == []


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, "min_bps"),
        ({"min_bps": -5}, "min_bps"),
        ({"min_bps": 1, "dts": "10.0.0.1"}, "'dst'"),
        ({"min_bps": 1, "id": "../x"}, "id"),
    ],
)
def test_a_bad_intent(client, body, words):
    response = client.post("/api/v1/intents", json=body)
    assert (response.status_code, words in response.json["error"]) == (400, True)


def test_an_intent_that_cannot_be_stored_is_not_taken(net, tmp_path):
    (tmp_path / "file").touch()
    client = client_of(net, tmp_path / "file" / "intents.json")
    assert client.post("/api/v1/intents", json={"min_bps": 1}).status_code == 503
    assert client.get("/api/v1/intents").json == {"intents": []}


def test_version_1_of_the_intents_file_opens_and_a_later_one_is_left_alone(tmp_path):
    file = tmp_path / "intents.json"
    file.write_text(
        '{"version": 1, "intents": [{"id": "a", "min_bps": 5e5, "dst": "10.0.0.0/24", "protocol": "tcp"}]}'
    )
    assert [(i.id, i.min_bps, i.dst, i.protocol) for i in intent_store.load(file)] == [
        ("a", 5e5, "10.0.0.0/24", 6)
    ]
    file.write_text('{"version": 2, "intents": []}')
    with pytest.raises(InputError, match="upgrade"):
        intent_store.load(file)


def test_the_token(net, tmp_path):
    client = client_of(net, tmp_path / "intents.json", token="s3cret")
    for header, code in (("", 401), ("Bearer wrong", 401), ("Bearer é", 401), ("Bearer s3cret", 200)):
        headers = {"Authorization": header, "Host": "lab.example"}
        assert client.get("/api/v1/flows", headers=headers).status_code == code
    assert client.get("/healthz").status_code == 200


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "http://localhost"}, 200),
        ({"Origin": "http://localhost:9999"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://rebound.example", "Host": "rebound.example"}, 403),
    ],
)
def test_only_its_own_pages_may_write(client, headers, code):
    assert client.put("/api/v1/strategy", json={"name": "ecmp"}, headers=headers).status_code == code
    assert client.get("/api/v1/strategy").json["name"] == ("ecmp" if code == 200 else "nms")


def test_metrics_parse(client):
    found = {
        family.name: family.samples for family in text_string_to_metric_families(client.get("/metrics").text)
    }
    assert found["flowkeel_controller_flows"][0].value == 1
    assert {s.labels["kind"]: s.value for s in found["flowkeel_controller_events"]}["link-up"] == 8


def test_openapi_is_valid_and_has_every_route(client):
    from openapi_spec_validator import validate

    document = client.get("/openapi.json").json
    validate(document)
    routes = {rule.rule.replace("<id>", "{id}") for rule in client.application.url_map.iter_rules()}
    assert set(document["paths"]) == routes
