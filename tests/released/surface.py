"""Describes what this checkout offers to users' programs: commands, Python names, routes and JSON fields.

A description is a set of short facts. A later release may add facts, and must keep every earlier one.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import time
import typing
from importlib.metadata import entry_points

import click
import networkx as nx
from click.testing import CliRunner
from pydantic import BaseModel

from flowkeel.cli import main
from placement import Problem
from tests.support import packets
from tests.support.emulated import Fabric, udp_rule
from tests.support.service import Service, eventually

PACKAGES = ("flowkeel", "controller", "nms", "placement", "testbed")
_OPERATORS = ("__len__", "__iter__", "__getitem__", "__bool__")


def run(*arguments):
    """What a flowkeel command prints."""
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.stdout, done.stderr
    return done.stdout


def commands(group=main, prefix="flowkeel"):
    context = click.Context(group)
    for name in group.list_commands(context):
        command, called = group.get_command(context, name), f"{prefix} {name}"
        yield called
        if isinstance(command, click.Group):
            yield from commands(command, called)
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        required = [f"argument {n}" for n, each in enumerate(arguments, 1) if each.required]
        required += [each.opts[0] for each in command.params if each.required and each not in arguments]
        yield f"{called} needs only [{', '.join(required)}]"
        for each in command.params:
            flags = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
            for flag in (*flags, *each.secondary_opts):
                kind = "a switch" if getattr(each, "is_flag", False) else "takes a value"
                yield f"{called} {flag}: {kind}"
                if each.multiple:
                    yield f"{called} {flag}: {kind}, repeatable"
                yield from (f"{called} {flag} {choice}" for choice in getattr(each.type, "choices", ()))
            if isinstance(each.default, str | int | float):
                yield f"{called} {flags[0]} defaults to {each.default}"
    if group is main:  # an editable installation keeps its old entry points through a `git pull`
        yield from (f"entry point {each.value}" for each in entry_points(group="flowkeel.commands"))


def _parameters(name, function):
    found = [each for each in inspect.signature(function).parameters.values() if each.name[0] != "_"]
    yield f"{name} needs only [{', '.join(each.name for each in found if each.default is each.empty)}]"
    for position, each in enumerate(found):
        yield f"{name} takes {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at position {position}"
        if each.default is not each.empty and len(shown := repr(each.default)) < 200:
            yield f"{name} has the default {each.name}={shown}"


def _field_names(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind.model_fields if issubclass(kind, BaseModel) else getattr(kind, "_fields", ()))


def _members(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
    yield from (f"{name}.{field}" for field in _field_names(kind) if field[0] != "_")
    if issubclass(kind, tuple):  # one more field would break `a, b = value`
        yield f"{name} unpacks into {', '.join(kind._fields)}"
    if abstract := getattr(kind, "__abstractmethods__", ()):
        yield f"a subclass of {name} needs only {', '.join(sorted(abstract))}"
    for member, value in vars(kind).items():
        if member in _OPERATORS or not member.startswith(("_", "model_")):
            yield f"{name}.{member}"
            if inspect.isfunction(value):
                yield from _parameters(f"{name}.{member}", value)


def _our_classes(hint):
    if inspect.isclass(hint) and hint.__module__.split(".")[0] in PACKAGES:
        yield hint
    for argument in typing.get_args(hint):
        yield from _our_classes(argument)


def python_names():
    """The names in `__all__`, and the classes of the results that they return."""
    reached = []
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, dotted = getattr(package, name), f"{package.__name__}.{name}"
            yield dotted
            if inspect.isfunction(value):
                reached += _our_classes(value.__annotations__["return"])
            elif inspect.isclass(value) and typing.get_origin(value) is None:
                reached.append(value)
            else:
                continue
            yield f"from {value.__module__} import {name}"
            if not (inspect.isclass(value) and issubclass(value, Exception)):
                yield from _parameters(dotted, value)
    for kind in reached:
        yield f"from {kind.__module__} import {kind.__name__}"
        yield from _members(kind.__name__, kind)
        hints = typing.get_type_hints(kind)
        for field in _field_names(kind):
            inner = _our_classes(hints[field]) if field[0] != "_" else ()
            reached += [each for each in inner if each not in reached]
    problem = Problem(nx.path_graph(2))
    yield from (f"Problem.{name}" for name in vars(problem) if name[0] != "_")


def fields(value, path):
    """Each place in a JSON value, with its type."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    elif value is not None:
        yield f"{path} is {'a flag' if type(value) is bool else 'text' if type(value) is str else 'a number'}"


def command_fields(folder):
    """The JSON of the commands whose values change from one call to the next, or with the machine."""
    for name, arguments in {
        "doctor": ["doctor"],
        "campaign --dry-run": ["campaign", "fattree", "--dry-run", "--out", folder / "campaign"],
        "place generate": ["place", "generate", "wireless", "--out", folder / "generated"],
    }.items():
        yield from fields(json.loads(run(*arguments, "--json")), f"{name}: ")


def _routes(name, service, requests):
    for path, operations in service.get("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            route = f"{name}: {method.upper()} {path}"
            yield from (route, *(f"{route} takes {each['name']}" for each in operation["parameters"]))
    for method, path, body in requests:
        answer, route = service.request(method, path, json=body), f"{name}: {method} {path}"
        yield f"{route} answers {answer.status_code}"
        yield from fields(answer.json() if answer.content else None, f"{route} ")
    families = re.findall(r"# TYPE (flowkeel\S+ \w+)", service.request("GET", "/metrics").text)
    yield from (f"{name}: metric {family}" for family in families)


def routes(folder):
    """Both REST APIs, on a small network that has a flow, an intent, a move and an alert."""
    flow = {"src": "10.0.0.1", "dst": "10.0.0.2", "protocol": "udp", "src_port": 40001, "dst_port": 5201}
    links = [
        {"switch": "0000000000000001", "port": port, "capacity_bps": 1e6, "used_bps": used}
        for port, used in ((2, 9e5), (3, 0))
    ]
    report = {"time": 1766200000.0, "interval_s": 60, "links": links, "flows": [flow | {"rate_bps": 2e5}]}
    intent = {"id": "video", "min_bps": "600k", **flow, "dst_port": 5004}
    warning = {"time": 1766200000.0, "kind": "intent-unmet", "intent": "video", "reason": "no room"}
    with (
        Service("controller", folder, "--strategy", "nms") as controller,
        Fabric("diamond", controller.port) as fabric,
        contextlib.ExitStack() as stack,
    ):
        fabric.introduce_hosts(controller)
        fabric.send(1, packets.udp(1, 2, 40001))
        fabric.until(lambda: fabric.packet_outs)
        stack.enter_context(fabric.in_background())
        subjects = ("topology", "flows", "events", "strategy", "intents")
        yield from _routes(
            "controller",
            controller,
            [
                ("POST", "/api/v1/reports", report),
                ("POST", "/api/v1/intents", intent),
                ("PUT", "/api/v1/strategy", {"name": "ecmp", "reallocate": False}),
                *(("GET", f"/api/v1/{subject}", None) for subject in subjects),
                ("GET", "/healthz", None),
                ("DELETE", "/api/v1/intents/absent", None),
            ],
        )
        options = "--controller", controller.url, "--interval", 0.2, "--history", folder / "history.sqlite"
        with Service("nms", folder, *options) as nms, Fabric("linear:1", nms.port) as measured:
            began = time.monotonic()
            measured.switches[1].rules = lambda: [[udp_rule(40001, time.monotonic() - began, 0)]]
            with measured.in_background():
                nms.request("POST", "/api/v1/alerts", json=warning)

                def history(subject):
                    nms.get("/api/v1/overview")  # which makes the NMS ask the controller
                    return nms.get(f"/api/v1/history/{subject}")[subject]

                eventually(lambda: history("flows") and history("events"))
                eventually(lambda: any(alert["closed"] for alert in history("alerts")))
                path = "/api/v1/path?" + "&".join(f"{key}={value}" for key, value in flow.items())
                subjects = ("links", "flows", "devices", "alerts", "overview")
                subjects += tuple(f"history/{each}" for each in ("links", "flows", "events", "alerts"))
                requests = [
                    *(("GET", f"/api/v1/{subject}", None) for subject in subjects),
                    ("GET", path, None),
                    ("GET", "/healthz", None),
                    ("PUT", "/api/v1/strategy", {"name": "nms"}),
                    ("POST", "/api/v1/alerts", warning),
                    ("DELETE", "/api/v1/alerts/999", None),
                ]
                for _ in range(5):  # on a busy machine, one measurement can come late and have no rates
                    yield from _routes("nms", nms, requests)
                    time.sleep(0.3)


PARTS = {
    "commands": lambda _: commands(),
    "python": lambda _: python_names(),
    "command-fields": command_fields,
    "routes": routes,
}
"""Each takes a scratch folder, and yields facts."""
