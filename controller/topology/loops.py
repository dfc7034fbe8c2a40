"""The last defence against a storm: a loop that no probe has revealed shows as one frame, again and again."""

from collections import OrderedDict
from dataclasses import dataclass

from controller.messages import Endpoint

WINDOW_S = 1.0
MAX_ECHOES = 8
MAX_REMEMBERED = 4096


@dataclass(slots=True)
class _Seen:
    where: Endpoint
    at: float
    echoes: int = 0
    others: frozenset[Endpoint] = frozenset()


class Echoes:
    """Remembers the latest frames from host ports."""

    def __init__(self) -> None:
        self._recent: OrderedDict[int, _Seen] = OrderedDict()

    def is_looping(self, frame: bytes, where: Endpoint, now: float) -> bool:
        """Whether this frame keeps turning up at several ports, and has been at this one before.

        The sender's own port has it only once, but its copy need not be the first to reach us.
        """
        seen = self._recent.get(key := hash(frame))
        if seen is None or now - seen.at > WINDOW_S:
            self._recent[key] = _Seen(where, now)
            if len(self._recent) > MAX_REMEMBERED:
                self._recent.popitem(last=False)
            return False
        is_back = where == seen.where or where in seen.others
        if where != seen.where:
            seen.echoes += 1
            seen.others |= {where}
        return is_back and seen.echoes > MAX_ECHOES
