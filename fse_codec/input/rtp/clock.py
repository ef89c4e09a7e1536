"""From RTP timestamps, which start anywhere and wrap, to times that start near zero and go on."""

from __future__ import annotations

from fse_codec.input.rtp.packet import RtpPacket, SenderReport, distance
from fse_codec.input.rtp.sequencing import LONGEST_STEP, Ordered

_SHORTEST_BREAK = 0.04  # Seconds that a restart takes at least: about one picture.
_SYNC_TOLERANCE = 0.02  # Seconds. Smaller corrections would only make the audio jitter.
_MOST_SKEW = 5.0  # Seconds. Reports that disagree more with the arrivals have no common clock.


class MediaClock:
    """One stream's time, in its own ticks. Arrival times place its start and bridge its jumps."""

    def __init__(self, rate: int, origin: float | None = None) -> None:
        """`origin` is the arrival time that becomes zero; by default the first packet's."""
        self.rate = rate
        self.report: SenderReport | None = None
        self.origin = origin
        self._last: RtpPacket | None = None
        self._ticks = self._latest = 0
        self._tolerance = 0.0  # The first correction is exact.

    @property
    def has_started(self) -> bool:
        return self._last is not None

    def advance(self, ordered: Ordered) -> int:
        """The time of the stream's next packet."""
        packet, last = ordered.packet, self._last
        if last is None:
            origin = packet.arrival if self.origin is None else self.origin
            self._ticks = round((packet.arrival - origin) * self.rate)
        else:
            step = distance(last.timestamp, packet.timestamp, 32)
            elapsed = max(packet.arrival - last.arrival, _SHORTEST_BREAK)
            if ordered.restarts or not -LONGEST_STEP < step / self.rate < elapsed + LONGEST_STEP:
                self._ticks, self.report = self._latest + round(elapsed * self.rate), None
            else:
                self._ticks += step
        self._last, self._latest = packet, max(self._latest, self._ticks)
        return self._ticks

    def follow(self, leader: MediaClock) -> int:
        """Shift into sync with the leader, as the sender reports say. Gives the current time."""
        ours, theirs = self._lead(), leader._lead()
        if ours is not None and theirs is not None:
            error = theirs - ours
            if self._tolerance <= abs(error) < _MOST_SKEW:
                self._tolerance = _SYNC_TOLERANCE
                self._ticks = self._latest = self._ticks + round(error * self.rate)
        return self._ticks

    def _lead(self) -> float | None:
        """Our time minus the sender's, in seconds."""
        if self.report is None or self._last is None:
            return None
        ticks = self._ticks + distance(self._last.timestamp, self.report.timestamp, 32)
        return ticks / self.rate - self.report.seconds
