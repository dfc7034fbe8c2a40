"""The rules that the controller's and the NMS's REST APIs share: errors, access, metrics and OpenAPI."""

import hmac
import os
import re
import socket
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, ProcessCollector
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector
from pydantic import BaseModel, ValidationError
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from flowkeel import __version__
from flowkeel.errors import InputError
from flowkeel.serving.daemon import is_loopback
from flowkeel.settings import Model, explain
from flowkeel.text import decode, read_text
from flowkeel.units import Address

MAX_BODY_BYTES = 32 * 2**20
TOKEN_VARIABLE = "FLOWKEEL_TOKEN"

_Handler = TypeVar("_Handler", bound=Callable[..., Any])


def _check_token(text: str, source: object) -> str:
    if not re.fullmatch(r"[!-~]+", text.strip()):
        raise InputError(f"{source}: a token is one word of printable ASCII")
    return text.strip()


def read_token_file(file: Path) -> str:
    """The bearer token that a file holds."""
    return _check_token(read_text(file, 4096), file)


def read_token(file: Path | None, address: Address) -> str | None:
    """The bearer token from a file or the environment. Serving beyond loopback requires one."""
    if file:
        return read_token_file(file)
    if token := os.environ.get(TOKEN_VARIABLE):
        return _check_token(token, TOKEN_VARIABLE)
    if not is_loopback(address.host):
        raise InputError(
            f"serving the REST API on {address} needs a token; set {TOKEN_VARIABLE} or give --token-file"
        )
    return None


def body_text() -> str:
    """The request's body, in whichever encoding it came."""
    return decode(request.get_data(cache=False), "body")


def read_body(model: type[Model]) -> Model:
    """The request's JSON body, checked against `model`."""
    return parse_body(model, body_text())


def parse_body(model: type[Model], text: str) -> Model:
    """A JSON body, checked against `model`. A fault becomes a 400 that names the field."""
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        whole = not error.errors(include_input=False)[0]["loc"]
        raise InputError(f"body: {explain(error)}" if whole else explain(error)) from None


def read_count(name: str, default: int) -> int:
    """A query parameter that is a whole number."""
    text = request.args.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(f"{name}: give a whole number from 0 up")
    return int(text)


class _Metrics(Collector):
    def __init__(self, collect: Callable[[], Iterable[Metric]]) -> None:
        self._collect = collect

    def collect(self) -> Iterable[Metric]:
        return self._collect()


class Api:
    """A Flask app whose routes describe themselves in /openapi.json."""

    def __init__(self, title: str, token: str | None, metrics: Callable[[], Iterable[Metric]]) -> None:
        self.flask = Flask(title, static_folder=None, root_path=str(Path(__file__).parent))
        self.flask.config["MAX_CONTENT_LENGTH"] = MAX_BODY_BYTES
        self.flask.before_request(self._guard)
        self.flask.register_error_handler(HTTPException, self._http_error)
        self.flask.register_error_handler(InputError, lambda error: (jsonify(error=str(error)), 400))
        self._token, self._open_paths = token, {"/healthz", "/openapi.json"}
        self._document: dict[str, Any] = {
            "openapi": "3.1.0",
            "info": {"title": title, "version": __version__},
            "paths": {},
            "components": {"schemas": {}, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
            "security": [{"token": []}] if token else [],
        }
        registry = CollectorRegistry()
        registry.register(_Metrics(metrics))
        ProcessCollector(registry=registry)

        @self.route("GET", "/metrics")
        def prometheus() -> Response:
            """Metrics in the Prometheus text format."""
            return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

        @self.route("GET", "/openapi.json")
        def openapi() -> dict[str, Any]:
            """This description."""
            return self._document

    def route(
        self,
        method: str,
        path: str,
        body: type[BaseModel] | None = None,
        counts: Iterable[str] = (),
        texts: Iterable[str] = (),
        public: bool = False,
    ) -> Callable[[_Handler], _Handler]:
        """Add a route. `body`, `counts` and `texts` document its body and its query's parameters."""
        if public:
            self._open_paths.add(path)

        def add(function: _Handler) -> _Handler:
            self.flask.add_url_rule(path, view_func=function, methods=[method])
            operation: dict[str, Any] = {
                "operationId": function.__name__,
                "summary": function.__doc__,
                "parameters": [
                    {"name": name, "in": "query", "schema": {"type": "integer", "minimum": 0}}
                    for name in counts
                ]
                + [{"name": name, "in": "query", "schema": {"type": "string"}} for name in texts]
                + [
                    {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
                    for name in re.findall(r"<(\w+)>", path)
                ],
                "responses": {
                    "2XX": {"description": "Success"},
                    "4XX": {"description": "A JSON object whose `error` names the field at fault"},
                },
            }
            if body:
                schema = body.model_json_schema(ref_template="#/components/schemas/{model}")
                self._document["components"]["schemas"] |= schema.pop("$defs", {})
                content = {"application/json": {"schema": schema}}
                operation["requestBody"] = {"required": True, "content": content}
            template = path.replace("<", "{").replace(">", "}")
            self._document["paths"].setdefault(template, {})[method.lower()] = operation
            return function

        return add

    def is_authorised(self) -> bool:
        """Whether the present request has the token, or needs none."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        return self._token is None or (
            scheme.lower() == "bearer" and hmac.compare_digest(given.encode(), self._token.encode())
        )

    def _guard(self) -> None:
        if self._token is None:
            # A page can point its own name at 127.0.0.1 (DNS rebinding), which passes the Origin check.
            if not is_loopback(urlsplit(f"//{request.host}").hostname or ""):
                abort(403, "Host: without a token, only localhost and loopback addresses are served")
        elif request.path not in self._open_paths and not self.is_authorised():
            abort(401, "Authorization: send the header 'Authorization: Bearer TOKEN'")
        origin = request.headers.get("Origin")
        if origin and request.method not in ("GET", "HEAD") and origin.partition("://")[2] != request.host:
            abort(403, "Origin: a page on another origin may not write")

    @staticmethod
    def _http_error(error: HTTPException) -> tuple[Response, int]:
        messages = {
            404: "path: nothing is here; /openapi.json lists the routes",
            405: f"method: this route does not take {request.method}",
            413: f"body: larger than the limit of {MAX_BODY_BYTES:,} bytes",
        }
        status = error.code or 500
        stock = error.description == type(error).description
        response = jsonify(error=messages.get(status, error.description) if stock else error.description)
        if status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response, status


def serve_in_background(app: Flask, sock: socket.socket, threads: int = 4) -> None:
    """Serve on threads that end with the process."""
    # waitress answers in plain text at its own limit, so that is set above the one with a JSON error.
    server = create_server(
        app, sockets=[sock], threads=threads, max_request_body_size=4 * MAX_BODY_BYTES, asyncore_use_poll=True
    )
    threading.Thread(target=server.run, name="rest", daemon=True).start()
