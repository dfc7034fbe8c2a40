"""The names of objectives and methods. The command's help needs them, and must not wait for numpy."""

from collections.abc import Callable, Iterable

from flowkeel.errors import InputError, suggest

OBJECTIVES = (
    "avg-latency",
    "max-latency",
    "avg-controller-latency",
    "max-controller-latency",
    "imbalance",
    "avg-latency-controller-failures",
    "max-latency-controller-failures",
    "imbalance-failures",
    "controller-less",
)
"""The thesis's objectives, which is what `all` stands for."""
DEFAULT_OBJECTIVES = OBJECTIVES[:5]
SETUP_LATENCY = "setup-latency"
BUILT_IN_OBJECTIVES = (*OBJECTIVES, SETUP_LATENCY)
BEST_OBJECTIVES = (*OBJECTIVES[:2], SETUP_LATENCY)
"""Those that `best` can minimise."""
Objective = str | Callable[..., float]
"""A built-in objective's name, or a function of the sites' names that gives a value to minimise.

A function with a parameter named `problem` is given that too.
"""
CONTROLLERS = "controllers"
"""The objective that a range of k adds."""

METHODS = ("auto", "exhaustive", "pruned", "local", "psa", "pckm", "random")
COST_METHODS = ("auto", "exact", "ils")
WIRELESS_METHODS = ("auto", "exact", "degree", "distance", "random")
WEIGHTINGS = ("uniform", "entropy", "cv", "sd")
RANKINGS = ("saw", "mew", "topsis", "vikor")
FAILING = ("nodes", "links", "both")
IMBALANCE_UNDER = ("controllers", "network", "both")
DEFAULT_TIME_LIMIT_S = 30.0


def choose(word: object, valid: Iterable[str], what: str) -> str:
    """The valid name that a user's word means, in any letter case. `what` is for the error message."""
    name = str(word).strip().lower().replace("_", "-")
    if name not in (names := list(valid)):
        raise InputError(f"unknown {what} {word!r}; {suggest(name, names)}")
    return name
