"""Loads a user's class or function, given as FILE.py:NAME.

The file can import the modules and packages beside it, as a script can. Its folder never goes on sys.path:
a controller.py there would hide our own package, and two folders could not both have a helpers.py. Instead
each folder becomes a private package, and the `import` statements of its files look there first.
"""

import ast
import builtins
import hashlib
import importlib.util
import sys
import threading
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from traceback import extract_tb
from types import CodeType, ModuleType
from typing import Any

from flowkeel.errors import InputError, suggest
from flowkeel.text import decode

MAX_FILES = 1000
"""Of the modules that one file brings along into a campaign."""

_PREFIX = "flowkeel_plugins_"
_NEVER_BESIDE = sys.stdlib_module_names | {"flowkeel", "controller", "nms", "placement", "testbed"}
_folders: dict[str, Path] = {}  # by the name of the private package
_loading = threading.RLock()


def read_source(file: Path) -> str:
    """A Python file's text, also where an editor has saved it in a way that Python itself refuses."""
    data = file.read_bytes()
    try:
        text = importlib.util.decode_source(data)
    except (SyntaxError, UnicodeError):
        text = "\0"
    return decode(data, str(file)) if "\0" in text else text


def _is_beside(folder: Path, name: str) -> bool:
    """Whether `import name` means something in this folder."""
    if name in _NEVER_BESIDE or (spec := PathFinder.find_spec(name, [str(folder)])) is None:
        return False
    # As in Python, a folder with no __init__.py counts only if nothing else has its name.
    return spec.origin is not None or not (name in sys.modules or importlib.util.find_spec(name))


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Never from a .pyc file, which would hide an edit made within the same second."""
        return compile(read_source(Path(self.path)), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        package = module.__name__.partition(".")[0]
        folder = _folders[package]

        def import_(
            name: str,
            globals: Mapping[str, object] | None = None,
            locals: Mapping[str, object] | None = None,
            fromlist: Sequence[str] = (),
            level: int = 0,
        ) -> Any:
            top = name.partition(".")[0]
            if level or not (f"{package}.{top}" in sys.modules or _is_beside(folder, top)):
                return builtins.__import__(name, globals, locals, fromlist, level)
            found = builtins.__import__(f"{package}.{name}", globals, locals, fromlist)
            return found if fromlist else sys.modules[f"{package}.{top}"]

        vars(module)["__builtins__"] = vars(builtins) | {"__import__": import_}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(_PREFIX) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _new_package(folder: Path) -> str:
    """An empty private package for a folder. Its earlier modules go, as do those of lost folders."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    for old in [package for package, home in _folders.items() if home == folder or not home.is_dir()]:
        del _folders[old]
        for name in [name for name in list(sys.modules) if name.partition(".")[0] == old]:
            del sys.modules[name]
    importlib.invalidate_caches()
    package = _PREFIX + hashlib.sha256(bytes(folder)).hexdigest()[:12]
    spec = ModuleSpec(package, None, is_package=True)
    spec.submodule_search_locations = [str(folder)]
    _folders[package], sys.modules[package] = folder, importlib.util.module_from_spec(spec)
    return package


def load_module(path: Path) -> ModuleType:
    """Import a user's file afresh."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    with _loading:
        # A file that is itself called controller.py must still get our package by that name.
        stem = path.stem.replace(".", "_") + "_" * (path.stem in _NEVER_BESIDE)
        loader = _Loader(f"{_new_package(path.resolve().parent)}.{stem}", str(path.absolute()))
        spec = importlib.util.spec_from_file_location(loader.name, loader.path, loader=loader)
        assert spec
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(module)
        except (Exception, SystemExit) as error:
            cause = str(error).replace(f"{spec.parent}.", "")
            lines = [each.lineno for each in extract_tb(error.__traceback__) if each.filename == loader.path]
            place = f"{path}, line {lines[-1]}" if lines else path
            kind = "" if isinstance(error, InputError) else f"importing it raised {type(error).__name__}: "
            raise InputError(f"{place}: {kind}{cause}") from None
    return module


def load_from_file(path: Path, name: str) -> object:
    """Import a user's file, and return what it defines under `name`."""
    module = load_module(path)
    if not hasattr(module, name):
        own = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(f"{path} does not define {name!r}; {suggest(name, own)}")
    return getattr(module, name)


def _imported_names(file: Path, relative_too: bool) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(read_source(file))))
    except (SyntaxError, ValueError):  # the error comes when the file is imported, if it ever is
        return set()
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (relative_too or not node.level):
            names |= {node.module} if node.module else {alias.name for alias in node.names}
    return {name.partition(".")[0] for name in names}


def sources_beside(path: Path) -> dict[str, str]:
    """The modules beside a file that it imports, directly or not: their text by their relative path."""
    folder = path.resolve().parent
    files, seen = [path.resolve()], set[str]()
    for file in files:
        for name in _imported_names(file, relative_too=file.parent == folder) - seen:
            seen.add(name)
            if _is_beside(folder, name):
                found = (folder / f"{name}.py", *(folder / name).rglob("*.py"))
                files += [each for each in found if each.is_file()]
        if len(files) > MAX_FILES:
            raise InputError(f"{path} imports over {MAX_FILES:,} files beside it; install them as a package")
    return {file.relative_to(folder).as_posix(): read_source(file) for file in sorted(files[1:])}
