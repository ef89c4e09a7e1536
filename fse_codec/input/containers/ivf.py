"""IVF, libvpx's own container: a header, then frames that each begin with a size and a time."""

from __future__ import annotations

import re

from fse_codec.input.containers.chain import Chain, Element, Sample

_FILE_HEADER, _FRAME_HEADER = 32, 12


class Ivf(Chain):
    # Nothing marks a frame, but its size is not zero and below 16 MB, and its time is small.
    landmark = re.compile(rb"(?!\0\0\0)...\0.{6}\0\0", re.DOTALL)

    def prepare(self, sample: int) -> None:
        self.first = _FILE_HEADER

    def read(self, at: int) -> Element | None:
        head = self.storage.read(at, _FRAME_HEADER + 1)
        size, time = int.from_bytes(head[:4], "little"), head[4:_FRAME_HEADER]
        is_valid = (
            len(head) > _FRAME_HEADER and size < 1 << 28 and time[6:] in (b"\0\0", b"\xff\xff")
        )
        if not is_valid or not any(head):
            return None
        body = at + _FRAME_HEADER
        return Element(int.from_bytes(time, "little", signed=True), at, body, body + size)

    def enter(self, element: Element) -> Sample | None:
        assert isinstance(element.kind, int)
        if element.next == element.body:
            return None
        return Sample(
            element.start, element.body, element.next, element.kind, self._is_key(element)
        )

    def _is_key(self, element: Element) -> bool:
        """From the first bits of a VP8 frame (RFC 6386 9.1), or of a VP9 frame up to profile 2."""
        first, codec = self.storage.read(element.body, 1)[0], self.stream.codec_context.name
        return (codec == "vp8" and not first & 1) or (codec == "vp9" and first & 0xCC == 0x80)
