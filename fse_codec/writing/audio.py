"""Encoding audio again, where it cannot be copied."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import av

BITS_PER_CHANNEL = 96_000  # Per second; transparent for AAC and Opus.
LONGEST_JITTER = Fraction(1, 100)  # Seconds. Less is an inexact timestamp, and more is a hole.


class AudioEncoder:
    """Takes frames of any layout and rate, as broadcasts switch between them."""

    def __init__(self, encoder: av.AudioCodecContext) -> None:
        encoder.bit_rate = BITS_PER_CHANNEL * encoder.layout.nb_channels
        self._encoder = encoder
        self._resampler: av.AudioResampler | None = None
        self._input: tuple[str, str, int] | None = None
        self._next: Fraction | None = None

    def encode(self, frames: list[av.AudioFrame], time: Fraction) -> Iterator[av.Packet]:
        """The first of `frames` begins at `time`."""
        target = self._encoder
        if self._next is not None and abs(time - self._next) < LONGEST_JITTER:
            time = self._next
        for frame in frames:
            frame.pts, frame.time_base = round(time * frame.rate), Fraction(1, frame.rate)
            self._next = time = time + Fraction(frame.samples, frame.rate)
            described = frame.format.name, frame.layout.name, frame.rate
            if self._resampler is None or described != self._input:
                yield from self._resample(None)
                self._resampler = av.AudioResampler(target.format, target.layout, target.rate)
                self._input = described
            yield from self._resample(frame)

    def flush(self) -> Iterator[av.Packet]:
        yield from self._resample(None)
        yield from self._encoder.encode(None)

    def _resample(self, frame: av.AudioFrame | None) -> Iterator[av.Packet]:
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            yield from self._encoder.encode(resampled)
