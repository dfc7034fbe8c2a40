"""TOML files and command-line options, checked against a pydantic model."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from flowkeel.errors import InputError, suggest
from flowkeel.text import is_deeper, read_text
from flowkeel.units import Address, parse_address, parse_rate

MAX_BYTES = 2**20
MAX_DEPTH = 16

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_DEPTH}}}", re.MULTILINE)


def fold(value: object) -> object:
    """Make a word's letter case and surrounding blanks irrelevant."""
    return value.strip().lower() if isinstance(value, str) else value


def key_name(written: object) -> str:
    """A key as the models spell it: in lower case, with underscores for hyphens."""
    return str(written).strip().lower().replace("-", "_")


def _known_version(version: int) -> int:
    if version != 1:
        raise InputError(f"this Flowkeel reads version 1, not {version}; upgrade Flowkeel")
    return version


Rate = Annotated[float, BeforeValidator(parse_rate)]
Listen = Annotated[Address, PlainValidator(parse_address)]
Version = Annotated[int, AfterValidator(_known_version)]


class Settings(BaseModel):
    """A table whose keys may have any letter case, and in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        table: dict[str, Any] = {}
        for written, value in data.items():
            key = key_name(written)
            if key not in cls.model_fields:
                raise InputError(f"unknown key {written!r}; {suggest(key, cls.model_fields)}")
            if key in table:
                raise InputError(f"the key {key!r} is given twice; keep one")
            table[key] = value
        return table


Model = TypeVar("Model", bound=BaseModel)


def explain(error: ValidationError) -> str:
    """The first fault, as `links[2].port: what is wrong`."""
    fault = error.errors(include_url=False, include_input=False)[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    message = fault["msg"].removeprefix("Value error, ")[:500]
    if fault["type"] == "missing":
        message = "this is required; add it"
    return f"{place.lstrip('.')}: {message}" if place else message


def validate(model: type[Model], data: object, source: str) -> Model:
    """Check data against a model. An error starts with `source` and names the key at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error)}") from None


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables, within the limits of size and nesting."""
    text = read_text(path, MAX_BYTES)
    too_deep = InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH} levels")
    if _DEEP_KEY.search(text):  # tomllib takes quadratic time over a long dotted key
        raise too_deep
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise too_deep from None
    if is_deeper(data, MAX_DEPTH):
        raise too_deep
    return data


def load(model: type[Model], path: Path | None, options: Mapping[str, object]) -> Model:
    """A config file, if there is one, overridden by the options that are not None.

    A relative path in the file is taken from the file's folder.
    """
    values: dict[str, object] = {}
    if path:
        stored = validate(model, read_toml(path), str(path))
        for key in stored.model_fields_set:
            value = getattr(stored, key)
            values[key] = path.parent / value if isinstance(value, Path) else value
    values |= {key: value for key, value in options.items() if value is not None}
    return validate(model, values, "command line")
