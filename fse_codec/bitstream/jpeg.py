"""JPEG (T.81)."""

from __future__ import annotations

from fse_codec.bitstream.packet import Run
from fse_codec.bitstream.unnumbered import IntraReader

_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"  # Table B.1.


class JpegReader(IntraReader):
    def _is_cut(self, first: Run) -> bool:
        return first.is_cut or first.data.rfind(_END_OF_IMAGE) < first.data.rfind(_START_OF_SCAN)
