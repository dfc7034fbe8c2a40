"""The JSON files that MiniEdit, Mininet's graphical editor, saves as NAME.mn."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Network
from typing import Any

from flowkeel.errors import InputError, naming
from flowkeel.networks.formats.blueprint import Blueprint
from flowkeel.networks.formats.builder import Builder


def _table(value: object, what: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a JSON object")
    return dict(value)


def _entries(data: Mapping[str, Any], key: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each entry of a list, and its options."""
    if not isinstance(entries := data.get(key, []), list):
        raise InputError(f"{key} must be a JSON list")
    for index, item in enumerate(entries):
        entry = _table(item, f"{key}[{index}]")
        yield entry, _table(entry.get("opts", {}), f"{key}[{index}].opts")


def is_miniedit(data: object) -> bool:
    """Whether parsed JSON is MiniEdit's, and not node-link data."""
    return isinstance(data, Mapping) and "switches" in data and "nodes" not in data


def read_data(data: Any, builder: Builder) -> None:
    """Read the parsed file. Its controllers are left out, since Flowkeel brings its own."""
    blueprint = Blueprint()
    with naming(builder.source):
        base = str(_table(data.get("application", {}), "application").get("ipBase") or "10.0.0.0/8")
        try:
            network = IPv4Network(base.strip(), strict=False)
        except ValueError:
            raise InputError(f"application.ipBase is {base[:50]!r}; write it like 10.0.0.0/8") from None
        for entry, options in _entries(data, "switches"):
            name = options.get("hostname") or f"s{entry.get('number')}"
            blueprint.add_switch(name, options)
            if str(options.get("switchType")).startswith("legacy"):
                blueprint.warnings.append(
                    f"{name} is a {options['switchType']}, but is run as an OpenFlow switch"
                )
        for position, (entry, options) in enumerate(_entries(data, "hosts"), 1):
            number = str(options.get("nodeNum", entry.get("number")))
            offset = int(number) if number.isdecimal() and len(number) < 9 else position
            default = f"{network[offset % network.num_addresses]}/{network.prefixlen}"
            blueprint.add_host(options.get("hostname") or f"h{number}", options, default)
        for entry, options in _entries(data, "links"):
            wanted: dict[str, Any] = {
                key: options[key]
                for key in ("bw", "delay", "jitter", "loss", "max_queue_size")
                if key in options
            }
            blueprint.add_link(str(entry.get("src")), str(entry.get("dest")), wanted)
        blueprint.describe(builder)
