"""Splicing H.264."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import av

from fse_codec.bitstream.bits import BitWriter
from fse_codec.bitstream.h264.parameter_sets import Pps, Sps, read_pps, read_sps
from fse_codec.bitstream.h264.slice_header import IDR, NON_IDR, PPS, SEI, SPS
from fse_codec.bitstream.nal import Framing, escape, read_avc_configuration, split_annex_b, unescape
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.writing.encoders import bit_depth
from fse_codec.writing.splicing.h264_numbering import Renumbering
from fse_codec.writing.splicing.nal import ANNEX_B, NalSyntax, SetId

_DELIMITER = 9
_LARGEST_BUFFER = 16  # Pictures.
_PROFILES = {66: "baseline", 77: "main", 88: "baseline"}  # The higher ones follow from the format.
_LEVELS = {9, 10, 11, 12, 13, *(10 * major + minor for major in range(2, 7) for minor in range(3))}
_X264_VERSION = re.compile(rb"x264 - core (\d+)")
_FIRST_SOUND_X264 = 151  # FFmpeg mimics the bugs of older versions, if the stream names one.


def _x264_version(unit: bytes) -> int | None:
    found = unit[0] & 31 == SEI and _X264_VERSION.search(unit, 0, 64)
    return int(found[1]) if found else None


@dataclass(frozen=True)
class _Recipe:
    sequence: bytes
    """The source's."""
    references: int
    own_id: int
    names_version: bool
    encoder: str = "libx264"

    def options(
        self, model: av.VideoFrame, quantiser: int, delay: int, hdr: Sequence[str]
    ) -> dict[str, str]:
        profile, _, level = self.sequence[1:4].ljust(3, b"\0")
        parameters = [
            f"qp={quantiser + 6 * (bit_depth(model.format) - 8)}:ipratio=1.1:pbratio=1.1",
            f"bframes={2 * bool(delay)}:b-pyramid=none:b-adapt=0:keyint=infinite:scenecut=0",
            # Some decoders drop the pictures that wait for display if the buffer's size changes.
            f"sps-id={self.own_id}:psy=0:dpb-size={self.references}",
            *[f"level={level}"] * (level in _LEVELS),
            *hdr,
        ]
        options = {"preset": "veryfast", "x264-params": ":".join(parameters)}
        return options | ({"profile": _PROFILES[profile]} if profile in _PROFILES else {})

    def adapt(self, packet: bytes, delay: int) -> bytes:
        units = (u for u in split_annex_b(packet) if self.names_version or not _x264_version(u))
        return ANNEX_B.join(_with_delay(u, delay) if u[0] & 31 == SPS else u for u in units)


def _with_delay(sequence: bytes, delay: int) -> bytes:
    """x264's set, stating the source's reordering. A player that began with less would drop some
    of the source's pictures, unless the source states it too.

    The set ends with max_num_reorder_frames and max_dec_frame_buffering (E.1.1).
    """
    buffered, payload = read_sps(sequence).max_references, unescape(sequence[1:])
    bits = int.from_bytes(payload)
    after, ending = (bits & -bits).bit_length(), BitWriter()  # From the stop bit on.
    ending.ue(1)
    ending.ue(buffered)
    if delay < 2 or bits >> after & (1 << ending.size) - 1 != ending.value:
        return sequence
    writer = BitWriter()
    writer.bits(bits >> after + ending.size, 8 * len(payload) - after - ending.size)
    writer.ue(min(delay, _LARGEST_BUFFER))
    writer.ue(min(max(delay, buffered), _LARGEST_BUFFER))
    return sequence[:1] + escape(writer.finished())


class H264Syntax(NalSyntax):
    sequence_type = SPS

    def __init__(self, extradata: bytes, has_header: bool) -> None:
        self._sequences: dict[int, Sps] = {}
        self._pictures: dict[int, Pps] = {}
        self._renumbering: Renumbering | None = None
        self._own_id = 0
        super().__init__(extradata, has_header)

    def is_closed(self, key: ReceivedPacket) -> bool:
        return any(unit[0] & 31 == IDR for unit in self._units(key))

    def resume(self, key: ReceivedPacket) -> None:
        super().resume(key)
        self._renumbering = Renumbering(self._sequences, self._pictures)

    def recipe(self) -> _Recipe:
        # x264 gives both of its sets this id. It alternates, so that decoders can tell two IDR
        # pictures in a row apart (7.4.1.2.4).
        taken = {self._own_id, *self._sequences, *self._pictures}
        self._own_id = next((i for i in range(31, 0, -1) if i not in taken), 31)
        references = read_sps(self._sequence).max_references if self._sequence else 1
        return _Recipe(self._sequence, references, self._own_id, (SEI, 0) in self._known)

    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]:
        return read_avc_configuration(extradata)

    def _identify(self, unit: bytes) -> SetId | None:
        if unit[0] & 31 == SPS:
            sps = read_sps(unit)
            self._sequences[sps.id] = sps
            return SPS, sps.id
        if unit[0] & 31 == PPS:
            pps = read_pps(unit)
            self._pictures[pps.id] = pps
            return PPS, pps.id
        return (SEI, 0) if (_x264_version(unit) or _FIRST_SOUND_X264) < _FIRST_SOUND_X264 else None

    def _is_slice(self, unit: bytes) -> bool:
        return NON_IDR <= unit[0] & 31 <= IDR

    def _is_set(self, unit: bytes) -> bool:
        return unit[0] & 31 in (SPS, PPS)

    def _is_delimiter(self, unit: bytes) -> bool:
        return unit[0] & 31 == _DELIMITER

    def _rewrite(self, units: list[bytes]) -> list[bytes]:
        numbering = self._renumbering
        if numbering is None or any(unit[0] & 31 == IDR for unit in units):
            self._renumbering = None
            return units
        units = [numbering.rewrite(unit) if unit[0] & 31 == NON_IDR else unit for unit in units]
        if numbering.has_ended:
            self._renumbering = None
        return units
