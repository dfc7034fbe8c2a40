"""Decides where a graph's latencies come from: which attribute of its links, or else its coordinates."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from flowkeel.errors import InputError
from flowkeel.networks.geography import KM_PER_MS
from flowkeel.units import METRES_PER, MS_PER

Kind = Literal["latency", "round trip", "weight", "distance", "length"]
"""A distance has a known unit, and a length has none."""

_KEY = re.compile(
    r"(?:link|edge)?(?:oneway|propagation|prop)?(latency|delay|rtt|distance|dist|length|weight|)(?:in)?(.*)"
)
_MS_PER_DISTANCE = {unit: metres / 1000 / KM_PER_MS for unit, metres in METRES_PER.items()}
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_FIRST_CHOICES = ("latency_ms", "latency", "delay_ms", "delay")


class Measure(NamedTuple):
    """What an attribute of links says about their latency."""

    kind: Kind
    units: Mapping[str, float]
    """The latency for 1 of each unit that a value may end in. The key "" is for a bare number."""

    @property
    def unit(self) -> str:
        """The unit of the resulting latencies."""
        return "weight" if self.kind in ("weight", "length") else "ms"

    @property
    def cell_units(self) -> dict[str, float]:
        """The factors that bring a value with a unit of its own to the unit of the attribute's name."""
        return {unit: factor / self.units[""] for unit, factor in self.units.items()}


@lru_cache(maxsize=1024)
def measure_of(key: str) -> Measure | None:
    """The meaning of an attribute's name, such as `LinkDelay`, `latency_us` or `distance (km)`."""
    match = _KEY.fullmatch(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", key).lower()))
    word, unit = match.groups() if match else ("", "")
    if word in ("latency", "delay") and (unit or "ms") in MS_PER:
        return Measure("latency", MS_PER | {"": MS_PER[unit or "ms"]})
    if word == "rtt" and (unit or "ms") in MS_PER:
        halves = {name: ms / 2 for name, ms in MS_PER.items()}
        return Measure("round trip", halves | {"": halves[unit or "ms"]})
    if word == "weight" and not unit:
        return Measure("weight", {"": 1.0})
    if (word in ("distance", "dist", "length") and unit in METRES_PER) or (not word and unit == "km"):
        return Measure("distance", _MS_PER_DISTANCE | {"": _MS_PER_DISTANCE[unit]})
    return Measure("length", {"": 1.0}) if word in ("distance", "dist", "length") and not unit else None


def read_number(value: object, what: str, low: float, high: float) -> float:
    """An attribute as a number within limits. `what` is for the message."""
    try:
        number = float(str(value).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        raise InputError(f"{what} is {str(value)[:50]!r}, which is not a number") from None
    if not low <= number <= high:
        raise InputError(
            f"{what} is {str(value)[:50]}{', which is negative' if number < 0 == low else ''}; "
            f"give a number from {low:g} to {high:g}"
        )
    return number


def split_unit(value: object) -> tuple[str, str]:
    """`5 ms` gives `5` and `ms`."""
    text = unicodedata.normalize("NFKC", str(value)).strip().lower()
    match = re.search(r"(?<=[\d.\s])[^\W\d]{1,6}$", text[-8:])
    return (text[: -len(match[0])].strip(), match[0]) if match else (text, "")


def is_given(value: object) -> bool:
    """Whether an attribute has a value. Files leave one out as null or as blank text too."""
    return value is not None and (not isinstance(value, str) or bool(value.strip()))


class Lengths:
    """The attributes that give a graph's links their latencies. There may be none."""

    def __init__(self, links: Sequence[Mapping[Any, Any]], on_earth: bool) -> None:
        """The first of these counts: latency, round trip, weight, distance, coordinates, bare length."""
        present = dict.fromkeys(key for link in links for key, value in link.items() if is_given(value))
        by_kind: dict[Kind, dict[Any, Measure]] = {}
        for key in sorted(
            present, key=lambda key: (*_FIRST_CHOICES, str(key).lower()).index(str(key).lower())
        ):
            if measure := measure_of(str(key)):
                if measure.kind == "length" and _all_have_units(link.get(key) for link in links):
                    measure = Measure("distance", _MS_PER_DISTANCE)
                by_kind.setdefault(measure.kind, {})[key] = measure
        order: list[Kind] = ["latency", "round trip", "weight", "distance"]
        order += [] if on_earth else ["length"]
        self.warnings: list[str] = []
        weights = {
            str(link[key]).strip()
            for link in links
            for key in by_kind.get("weight", ())
            if is_given(link.get(key))
        }
        if weights and all(re.fullmatch(r"1([.,]0*)?", weight) for weight in weights):
            order.remove("weight")  # Gephi and others write this for a graph that has no weights
            order += [] if on_earth else ["weight"]
        self.kind = next((kind for kind in order if kind in by_kind), None)
        self._measures = by_kind.pop(self.kind) if self.kind else {}
        self.unused = [str(key) for measures in by_kind.values() for key in measures]
        """The other attributes that could have given latencies."""
        self.unit = next((each.unit for each in self._measures.values()), "ms" if on_earth else "hops")
        values = (link.get(key) for link in links for key in self._measures)
        commas = [split_unit(value)[0] for value in values if isinstance(value, str) and "," in value]
        self._comma_is_ambiguous = all(map(_GROUPED.fullmatch, commas))
        if "weight" in by_kind and self.kind not in ("latency", "round trip"):
            self.warnings.append("every link's weight is 1, which says nothing, so the weights are left out")

    def describe(self) -> str:
        """Where latency comes from, for `topo info`."""
        names = ", ".join(map(str, self._measures))
        return {
            None: f"the coordinates, at {KM_PER_MS:g} km/ms" if self.unit == "ms" else "one for each link",
            "round trip": f"half of the links' {names}",
            "distance": f"the links' {names}, at {KM_PER_MS:g} km/ms",
            "length": f"the links' {names}, which names no unit",
        }.get(self.kind, f"the links' {names}")

    def of(self, link: Mapping[Any, Any], name: str) -> float | None:
        """A link's latency, or None if it lacks the attribute. `name` is for the message."""
        for key, measure in self._measures.items():
            if is_given(value := link.get(key)):
                what = f"the {self.kind} of the link {name}"
                text, unit = (value, "") if isinstance(value, float) else split_unit(value)
                if unit not in measure.units:
                    raise InputError(
                        f"{what} is {str(value)[:50]!r}, which is not a number with a known unit"
                    )
                if isinstance(text, str) and self._comma_is_ambiguous and _GROUPED.fullmatch(text):
                    raise InputError(
                        f"{what} is {value!r}, which is ambiguous: its comma could mark thousands"
                    )
                return read_number(text, what, 0, 1e15) * measure.units[unit]
        return None


def _all_have_units(values: Iterable[object]) -> bool:
    return all(split_unit(value)[1] in METRES_PER for value in values if is_given(value))
