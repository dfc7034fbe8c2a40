"""How kernels are compiled and cached, and the few primitives that they share."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _cache_folder() -> Path:
    """numba notices a change to a function's own file only, so the folder is named after all of them."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home) / "flowkeel" / hashlib.sha256(sources).hexdigest()[:16]


_CACHE = _cache_folder()


# Without its runtime numba counts no references, which would cost more than these loops' work.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "nnan", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def is_first_use() -> bool:
    """Whether no kernel has been compiled on this machine yet."""
    return not any(_CACHE.glob("*/*.nbi"))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def compile_for(function: Any, *arguments: object) -> None:
    """Compile a kernel for arguments like these, or load it from the cache, without running it."""
    function.compile(tuple(map(numba.typeof, arguments)))


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call, which is quicker."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


@intrinsic
def count_bits(context: Any, word: Any) -> Any:
    """The number of bits that are set in a 64-bit word, in one instruction."""
    return numba.int64(numba.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def call_back(context: Any, address: Any, sites: Any, values: Any) -> Any:
    """Call a C function of two addresses. Passing it as a number keeps the caller cacheable."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.void(numba.int64, numba.uint64, numba.uint64), generate


def new_rng(seed: int) -> Array:
    """The state of a random stream, for `uniform` and `below`."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inner
def uniform(rng: Array) -> float:
    """SplitMix64, in [0, 1). Its state is an argument, so results do not depend on threads."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = rng[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inner
def below(rng: Array, limit: int) -> int:
    """A random whole number from 0 up to, but not including, `limit`."""
    return int(uniform(rng) * limit)


@inner
def copy(source: Array, target: Array) -> None:
    """Copy an array in a loop, since a slice assignment would need numba's runtime."""
    for index in range(len(target)):
        target[index] = source[index]


@inner
def holds(items: Array, item: int) -> bool:
    """Whether `item` is among `items`."""
    found = False
    for other in items:
        found |= other == item
    return found


@inner
def shake(sites: Array, changes: int, candidates: int, rng: Array) -> None:
    """Replace `changes` of the sites, chosen at random, by sites that are not among them."""
    k = len(sites)
    for index in range(min(changes, k) if candidates > k else 0):
        other = index + below(rng, k - index)
        sites[index], sites[other] = sites[other], sites[index]
        new = below(rng, candidates)
        while holds(sites, new):
            new = below(rng, candidates)
        sites[index] = new


@inner
def draw(sites: Array, candidates: int, rng: Array) -> None:
    """A uniformly random placement, by Floyd's algorithm."""
    for index in range(len(sites)):
        top = candidates - len(sites) + index
        new = below(rng, top + 1)
        sites[index] = top if holds(sites[:index], new) else new
