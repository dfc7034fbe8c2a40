"""POCO's MATLAB files, with the variables `topology`, `nodenames`, `coordinates` and `tm`.

scipy can crash on a damaged file, and a small file can unpack to gigabytes. So a process of its own, with
limited memory and time, opens the file and prints the variables as JSON.
"""

import io
import json
import subprocess
import sys
from typing import Any

from flowkeel.networks.formats import matrices
from flowkeel.networks.formats.builder import Builder

MAX_MEMORY_BYTES, MAX_SECONDS = 2 * 2**30, 30
VARIABLES = ("topology", "nodenames", "coordinates", "tm")


def is_matlab(data: bytes) -> bool:
    """Whether the bytes start as a MATLAB file's do."""
    return data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]


def _print_variables() -> None:
    import resource

    import numpy as np
    from scipy import io as scipy_io
    from scipy import sparse

    data = io.BytesIO(sys.stdin.buffer.read())
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    shown: dict[str, Any] = {}
    for name, value in scipy_io.loadmat(data, variable_names=VARIABLES).items():
        if name in VARIABLES and max(value.shape) > matrices.MAX_NODES:
            sys.exit(f"its {name} is past the limit of {matrices.MAX_NODES:,} nodes")
        if name == "nodenames":
            shown[name] = ["".join(map(str, np.ravel(cell))) for cell in value.ravel()]
        elif name in VARIABLES:
            shown[name] = np.asarray(value.toarray() if sparse.issparse(value) else value, float).tolist()
    json.dump(shown, sys.stdout)


def _variables(data: bytes, builder: Builder) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise builder.error("MATLAB's format 7.3 is not read; in MATLAB, save the file with the option -v7")
    start = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as poco; poco._print_variables()"
    try:
        done = subprocess.run(
            [sys.executable, "-I", "-c", start],
            input=data,
            capture_output=True,
            timeout=MAX_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise builder.error(
            f"this MATLAB file did not open within {MAX_SECONDS} s; it may be damaged"
        ) from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise builder.error(f"cannot read this MATLAB file: {cause or 'it is damaged'}")
    found: dict[str, Any] = json.loads(done.stdout)
    return found


def read(data: bytes, builder: Builder) -> None:
    """The file names no unit, so its lengths are weights. A node's entry of `tm` becomes an attribute."""
    import numpy as np

    found = _variables(data, builder)
    lengths = np.array(found.get("topology", ()), float)
    if lengths.ndim != 2 or not 0 < len(lengths) == lengths.shape[1]:
        raise builder.error("this is no topology of POCO's: it needs the variable topology, a square matrix")
    count = len(lengths)
    nodes: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, width in (("nodenames", 1), ("coordinates", 2), ("tm", 1)):
        values = np.array(found.get(name, ()))
        if values.size != count * width or (width > 1 and values.shape != (count, width)):
            builder.warnings += [f"its {name} is not for {count} nodes, and is left out"] * (values.size > 0)
            continue
        keys = {"nodenames": ("label",), "tm": ("tm",)}.get(name, ("x", "y"))
        if name == "coordinates" and (np.abs(values) <= (180, 90)).all():
            keys = "longitude", "latitude"
        for node, row in zip(nodes, values.reshape(count, width).tolist(), strict=True):
            node.update(zip(keys, [row[0].replace("#", " ")] if name == "nodenames" else row, strict=True))
    ids = [str(number) for number in range(1, count + 1)]
    for node_id, node in zip(ids, nodes, strict=True):
        builder.node(node_id, node)
    if "tm" in nodes[0]:
        builder.notes.append("it has weights for the nodes, which count only with --node-weights tm")
    # POCO marks a missing link with infinity or NaN. A file with neither has only 0 to do that with.
    matrices.add_links(lengths, ids, "weight", builder, zero_is_gap=bool(np.isfinite(lengths).all()))
