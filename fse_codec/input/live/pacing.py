"""Decides which decoded pictures a reader that lags behind does without."""

from __future__ import annotations

import time

from fse_codec.input.live.backlog import Backlog

_HURRY = 1.5  # Times `max_delay`. Up to here, leaving out pictures is enough.
_LONGEST_DROUGHT = 1.0  # Seconds without a picture, if that does not bring the lag down.


class Pacer:
    """Late pictures are still decoded, as later ones are predicted from them."""

    def __init__(self, max_delay: float, backlog: Backlog) -> None:
        self.withheld = 0
        self._max_delay, self._backlog = max_delay, backlog
        self._drought: tuple[float, float] | None = None  # Its start, and the lag then.

    def is_in_a_hurry(self, arrival: float) -> bool:
        """Whether concealment has to make way, for a packet that arrived then."""
        return time.monotonic() - arrival > _HURRY * self._max_delay

    def admits(self, arrival: float) -> bool:
        """Whether to hand out a picture whose packet arrived then."""
        now = time.monotonic()
        lag = now - arrival
        since, first_lag = self._drought or (now, lag)
        is_in_vain = now - since > _LONGEST_DROUGHT and lag >= first_lag
        if lag <= self._max_delay or not self._backlog.pictures or is_in_vain:
            self._drought = None
            return True
        self._drought = since, first_lag
        self.withheld += 1
        return False
