"""The probabilities that a VP8 decoder holds, followed from the frames' headers when needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fse_codec.bitstream.vp8.framing import Size, Tag, is_shown

if TYPE_CHECKING:
    from fse_codec.bitstream.vp8.frames import Frame, Partition
    from fse_codec.bitstream.vp8.symbols import Bytes

_LONGEST_HEADER = 2400  # Bytes, if it updates every probability.
_MOST_UNREAD = 10_000  # Headers.


class Context:
    """It only keeps the headers until it is asked to read a frame, as reading loads Numba."""

    def __init__(self) -> None:
        self.size: Size | None = None
        self._odds: Bytes | None = None
        self._unread: list[tuple[bytes, Tag]] = []
        self._sample: tuple[bytes, Tag] | None = None  # An intact key frame.
        self._ends_exactly: bool | None = None
        self._has_layers = False

    def follow(self, data: bytes, tag: Tag, intact: bool = False) -> None:
        """The decoder is given this frame."""
        if tag.is_key:
            self.size, self._unread = tag.size, []
            self._sample = (data, tag) if intact else self._sample
        self._unread.append((data[: min(tag.first_partition.stop, _LONGEST_HEADER)], tag))
        if len(self._unread) > _MOST_UNREAD:
            self._catch_up()

    def read(self, data: bytes, tag: Tag, after_key_frame: bool = False) -> Frame:
        """As the decoder would now, or else after a key frame that updates nothing."""
        from fse_codec.bitstream.vp8.frames import read_frame
        from fse_codec.bitstream.vp8.symbols import DEFAULT_ODDS

        size = tag.size or self.size
        assert size
        return read_frame(data, tag, size, DEFAULT_ODDS if after_key_frame else self._catch_up())

    def has_layers(self) -> bool:
        """Whether some frames are shown without becoming the last frame, as in temporal layers."""
        self._catch_up()
        return self._has_layers

    def is_in_step(self, partition: Partition, data: bytes) -> bool:
        """Judged as strictly as this stream's encoder allows, for a frame that is in doubt."""
        if self._ends_exactly is None and self._sample:
            sample = self.read(*self._sample)
            self._ends_exactly = all(p.ends_exactly for p in (sample.modes, *sample.tokens))
        return partition.ends_exactly if self._ends_exactly else partition.is_in_step(data)

    def _catch_up(self) -> Bytes:
        from fse_codec.bitstream.vp8.frames import Header
        from fse_codec.bitstream.vp8.symbols import DEFAULT_ODDS

        odds = DEFAULT_ODDS if self._odds is None else self._odds
        for data, tag in self._unread:
            header = Header(data, tag, odds)
            odds = header.next_odds
            self._has_layers |= is_shown(data) and not header.becomes_last
        self._odds, self._unread = odds, []
        return odds
