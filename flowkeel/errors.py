"""The one exception family. A message names the item at fault and the fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class FlowkeelError(Exception):
    """Base of every error that Flowkeel raises on purpose."""

    exit_code = 1


class InputError(FlowkeelError, ValueError):
    """A file, option or request is wrong."""

    exit_code = 2


class RunError(FlowkeelError):
    """The input was fine, but the work failed."""


class InputWarning(UserWarning):
    """A file was read with a guess that its user should check."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or the choices."""
    names = list(valid)
    if nearest := get_close_matches(wrong[:100], names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
