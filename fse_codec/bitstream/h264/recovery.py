"""Recovery points (H.264 D.2.8), after which a stream promises correct pictures."""

from __future__ import annotations

from collections import deque

from fse_codec.bitstream.bits import BitReader
from fse_codec.bitstream.h264.numbering import Unit
from fse_codec.bitstream.h264.slice_header import SEI, SliceHeader, read_sei
from fse_codec.bitstream.picture import Missing
from fse_codec.picture import Cause

_RECOVERY_POINT = 6


class RecoveryPoints:
    def __init__(self) -> None:
        # For each: the frame number at which it completes, and the serial number it began at.
        self._pending: deque[tuple[int, int]] = deque(maxlen=8)
        self._recovered = (0, 0.0)  # The latest complete one: where it began, and when it is shown.
        self._earlier_horizon = 0
        self._splice: tuple[int, float] | None = None

    def restart(self) -> None:
        self._pending.clear()

    def note(self, unit: Unit, serial: int, order: float) -> None:
        header = unit.headers[0]
        for sei in (data for data in unit.prefix[unit.stranded :] if data[0] & 31 == SEI):
            for message, payload in read_sei(sei):
                if message == _RECOVERY_POINT:
                    self._read(payload, header, serial, order)
        if self._pending and self._pending[0][0] == header.frame_num and header.is_reference:
            self._earlier_horizon = self._recovered[0]
            self._recovered = self._pending.popleft()[1], order

    def horizon(self, order: float) -> int:
        """The serial number before which damage cannot reach the picture shown at `order`."""
        return self._recovered[0] if order >= self._recovered[1] else self._earlier_horizon

    def cut_off(self, order: float) -> Missing | None:
        """After a splice, the pictures shown before it lack the references they were made with."""
        if self._splice and order < self._splice[1]:
            return Missing(self._splice[0], Cause.MISSING_START)
        return None

    def _read(self, payload: bytes, header: SliceHeader, serial: int, order: float) -> None:
        reader, wrap = BitReader(payload + b"\xff" * 9), 1 << header.sps.frame_num_bits
        count, exact, broken_link = reader.ue(1 << 256), reader.flag(), reader.flag()
        if count < wrap and (exact or (count == 0 and header.kind == "I")):
            self._pending.append(((header.frame_num + count) % wrap, serial))
        if broken_link and not header.is_idr:
            self._splice = serial, order
