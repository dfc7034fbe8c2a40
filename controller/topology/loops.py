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


class Echoes:
    """Remembers the latest frames from host ports."""

    def __init__(self) -> None:
        self._recent: OrderedDict[int, _Seen] = OrderedDict()

    def is_looping(self, frame: bytes, where: Endpoint, now: float) -> bool:
        """Whether this frame keeps coming back at other ports than its first."""
        seen = self._recent.get(key := hash(frame))
        if seen is None or now - seen.at > WINDOW_S:
            self._recent[key] = _Seen(where, now)
            if len(self._recent) > MAX_REMEMBERED:
                self._recent.popitem(last=False)
            return False
        seen.echoes += seen.where != where
        return seen.where != where and seen.echoes > MAX_ECHOES
