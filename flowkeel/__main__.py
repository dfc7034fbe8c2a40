"""`python -m flowkeel`.

`-m` puts the current folder first on sys.path, where a Ryu user's own controller.py would hide our package of
that name. So the folder is searched last instead, after everything that is installed.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

_HERE = os.getcwd()  # noqa: PTH109 (pathlib would import modules that the user's folder may hide)
_INSTALLED_IN = __file__.rsplit(os.sep, 2)[0]


class _LastResort:
    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        return None if path else PathFinder.find_spec(name, [_HERE])


if __name__ == "__main__":
    if not sys.flags.safe_path and sys.path[0] == _HERE and _HERE != _INSTALLED_IN:
        del sys.path[0]
        sys.meta_path.append(_LastResort)

    from flowkeel.cli import main

    main(prog_name="flowkeel")
