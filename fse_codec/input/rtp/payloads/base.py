"""What all payload formats share: where pictures end, and which of them a loss belongs to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Stamp
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.picture import Cause

MAX_PICTURE_SIZE = 1 << 25  # Bytes. Bounds what a sender that never ends a picture can cost.


class PayloadError(ValueError):
    """A payload breaks the rules of its format. The packet is treated as lost."""


@dataclass
class Piece:
    """What one packet holds. A unit is a NAL unit, or in other codecs the whole picture."""

    data: bytes
    begins_unit: bool
    ends_unit: bool
    begins_picture: bool
    ends_picture: bool


@dataclass
class Draft:
    """A picture whose packets are still arriving."""

    pts: int
    loss_before: Cause | None
    data: bytearray = field(default_factory=bytearray)
    gaps: list[Gap] = field(default_factory=list)
    last: Piece | None = None

    def add_gap(self, cause: Cause, kind: GapKind = GapKind.CUT) -> None:
        if not self.gaps or self.gaps[-1].offset != len(self.data):
            self.gaps.append(Gap(len(self.data), cause, kind))


class Depacketiser(ABC):
    """Takes one sender's packets in order, and gives one `ReceivedPacket` per picture."""

    codec: ClassVar[str]
    """The name of FFmpeg's decoder."""

    def __init__(self, format: PayloadFormat) -> None:
        self._draft: Draft | None = None
        self._lost = 0
        self._cause = Cause.PACKET_LOSS
        self._has_begun = False

    @classmethod
    def supports(cls, format: PayloadFormat) -> bool:
        return True

    def push(self, packet: RtpPacket, pts: int, lost: int) -> list[ReceivedPacket]:
        """`lost` packets are missing just before this one."""
        if lost:
            self._lost, self._cause = self._lost + lost, Cause.PACKET_LOSS
        if not packet.payload:  # Only padding, which senders use to probe the bandwidth.
            return []
        try:
            piece = self._read(packet)
        except PayloadError:
            self._lost, self._cause = self._lost + 1, Cause.CORRUPT_DATA
            return []
        lost, self._lost = self._lost, 0
        if not self._has_begun and not piece.begins_unit:
            return []  # We joined in the middle of it.
        self._has_begun = True

        ready, draft = [], self._draft
        if draft and self._ends_before(draft, piece, pts):
            if lost and not (draft.last and draft.last.ends_picture):
                self._add_gap(draft, self._cause)
                lost -= 1
            ready, draft = self._close(), None
        if draft is None:
            lacks_start = not piece.begins_unit
            may_lack_picture = lost > lacks_start and not self._follows_directly(piece)
            draft = self._draft = Draft(pts, self._cause if may_lack_picture else None)
            lost = lacks_start
        if lost:
            self._add_gap(draft, self._cause)
        self._append(draft, piece)
        draft.last = piece
        return ready + self._close() if self._is_complete(draft, piece) else ready

    def flush(self) -> list[ReceivedPacket]:
        """The stream has ended."""
        if (draft := self._draft) and draft.last and not draft.last.ends_unit:
            self._add_gap(draft, Cause.CUT_SHORT)
        return self._close()

    @abstractmethod
    def _read(self, packet: RtpPacket) -> Piece:
        """Take the payload header off, or raise `PayloadError`."""

    @abstractmethod
    def _is_key(self, data: bytes) -> bool: ...

    def _ends_before(self, draft: Draft, piece: Piece, pts: int) -> bool:
        return pts != draft.pts or piece.begins_picture or len(draft.data) > MAX_PICTURE_SIZE

    def _is_complete(self, draft: Draft, piece: Piece) -> bool:
        return piece.ends_picture

    def _follows_directly(self, piece: Piece) -> bool:
        """Whether the format shows that no picture lies between the last one and this."""
        return False

    def _add_gap(self, draft: Draft, cause: Cause) -> None:
        draft.add_gap(cause)

    def _append(self, draft: Draft, piece: Piece) -> None:
        draft.data += piece.data

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        data = bytes(draft.data)
        stamp = Stamp(draft.pts, key=self._is_key(data))
        return [ReceivedPacket(data, stamp, tuple(draft.gaps), draft.loss_before)]

    def _close(self) -> list[ReceivedPacket]:
        draft, self._draft = self._draft, None
        return self._finish(draft) if draft else []
