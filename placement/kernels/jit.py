"""How kernels are compiled and cached, and the few primitives that they share."""

import hashlib
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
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


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce

    def on_start(self, _: object) -> None:
        self._announce()

    def on_end(self, _: object) -> None:
        pass


def on_compiling(announce: Callable[[], None]) -> AbstractContextManager[object]:
    """Inside this context, call `announce` whenever a function is compiled and not found in the cache."""
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Announcer(announce)))


class _QuickCache(FunctionCache):
    """Loads a kernel without first loading all that the compiler needs, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)


_QUICK_CACHE_IS_TESTED = numba.version_info[:2] == (0, 68)
"""`_QuickCache` relies on numba's internals, so other versions load kernels in their own way."""


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        if _QUICK_CACHE_IS_TESTED and not numba.config.DISABLE_JIT:
            compiled._cache = _QuickCache(function)  # noqa: SLF001
        return cast(_Function, compiled)
    finally:
        numba.config.CACHE_DIR = users_folder


def compile_for(function: Any, *arguments: object) -> None:
    """Compile a kernel for arguments like these, or load it from the cache, without running it."""
    if not function.signatures:  # a kernel is always called with the same types
        function.compile(tuple(map(numba.typeof, arguments)))


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call, which is quicker."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Like `inner`, for a small function in a hot loop, whose arguments would cost more than its work."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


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
