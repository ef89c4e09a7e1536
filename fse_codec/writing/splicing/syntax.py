"""What splicing has to know about a codec."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Protocol

import av

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture


class CannotSpliceError(Exception):
    """Pictures have to be replaced in a stream that can only be copied whole."""


class Recipe(Protocol):
    """How to encode one run of pictures so that it fits between the source's."""

    @property
    def encoder(self) -> str: ...

    def options(
        self, model: av.VideoFrame, quantiser: int, delay: int, hdr: Sequence[str]
    ) -> dict[str, str]:
        """`model` shows the scan and depth. `quantiser` is on the scale of 8-bit H.264.

        B-pictures may be used if the source has a reorder `delay` too.
        """

    def adapt(self, packet: bytes, delay: int) -> bytes:
        """One of the encoder's packets, as it goes into the output."""


class Syntax:
    """Any codec: its packets can be copied, and no more. Subclasses follow their headers.

    Each of the source's packets goes through either `copy` or `skip`, in decoding order.
    """

    keeps_side_data: ClassVar[bool] = True

    def __init__(self, extradata: bytes, has_header: bool) -> None:
        """`has_header` says whether the output's container stores the codec's configuration."""
        self._extradata, self._has_header = extradata, has_header

    def header(self, first: Sequence[ReceivedPacket]) -> bytes:
        """The configuration for the output's container, given the stream's first packets."""
        return self._extradata

    def copy(self, packet: ReceivedPacket, is_key: bool) -> bytes:
        return packet.data

    def skip(self, packet: ReceivedPacket) -> None:
        """The packet is left out, but later ones may need the headers in it."""

    def salvage(self, picture: CodedPicture) -> ReceivedPacket:
        """A packet for a clean picture whose own has a gap, which hit nothing that it needs."""
        raise CannotSpliceError

    def is_closed(self, key: ReceivedPacket) -> bool:
        """Whether a decoder starts afresh at this key frame, whatever came before."""
        return True

    def resume(self, key: ReceivedPacket) -> None:
        """The next copied packet is `key`, and follows pictures that are not the source's.

        Unless it is closed, its leading pictures are left out.
        """

    def recipe(self) -> Recipe:
        """For pictures that replace those of the latest packets."""
        raise CannotSpliceError

    def _new_extradata(self, packet: ReceivedPacket) -> bytes | None:
        found = (extra for extra in packet.stamp.side_data if extra.data_type == "new_extradata")
        return next(map(bytes, found), None)
