"""Loads a user's class or function, given as FILE.py:NAME."""

import importlib.util
import sys
from pathlib import Path

from flowkeel.errors import InputError, suggest


def load_from_file(path: Path, name: str) -> object:
    """Import a user's file, and return what it defines under `name`."""
    spec = importlib.util.spec_from_file_location(f"flowkeel_plugin_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path}: importing it raised {type(error).__name__}: {error}") from None
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == spec.name]
        raise InputError(f"{path} does not define {name!r}; {suggest(name, own)}")
    return getattr(module, name)
