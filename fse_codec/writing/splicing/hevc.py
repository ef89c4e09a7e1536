"""Splicing HEVC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import av

from fse_codec.bitstream.bits import BitReader, BitWriter
from fse_codec.bitstream.hevc.parameter_sets import read_pps, read_sps
from fse_codec.bitstream.hevc.slice_header import BLA_W_LP, CRA, PPS, SPS, VPS, unit_type
from fse_codec.bitstream.nal import (
    Framing,
    escape,
    read_hevc_configuration,
    split_annex_b,
    unescape,
)
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.writing.splicing.nal import ANNEX_B, NalSyntax, SetId

_BLA_N_LP, _DELIMITER = 18, 35
_DROPS_EARLIER_PICTURES = 0x40  # no_output_of_prior_pics_flag, in a slice's first byte.
# x265 gives its parameter sets the id 0. The code for 15 is one byte longer, so all that follows
# it stays aligned.
_OWN_ID = 15
# Where profile_tier_level (7.3.3) begins in a payload, and its size without sub-layers, in bytes.
_PROFILE_AT, _PROFILE_SIZE = {VPS: 4, SPS: 1}, 12
_MAIN_PROFILES, _TIER = (1, 2), 0x20


def set_id(unit: bytes) -> SetId | None:
    kind = unit_type(unit)
    if kind == VPS and len(unit) > 2:
        return VPS, unit[2] >> 4
    if kind == SPS:
        return SPS, read_sps(unit)[0].id
    return (PPS, read_pps(unit).id) if kind == PPS else None


def _with_own_ids(payload: bytes, position: int, count: int) -> bytes:
    """`count` ids of 0, from that bit on, become ours."""
    size = (position + count + 7) // 8
    reader, writer = BitReader(payload[:size]), BitWriter()
    writer.bits(reader.bits(position), position)
    for _ in range(count):
        writer.ue(_OWN_ID)
    writer.bits(*reader.span(position + count, 8 * size))
    return writer.aligned() + payload[size:]


@dataclass(frozen=True)
class _Recipe:
    sequence: bytes
    """The source's."""
    encoder: str = "libx265"

    def options(
        self, model: av.VideoFrame, quantiser: int, delay: int, hdr: Sequence[str]
    ) -> dict[str, str]:
        parameters = [
            f"log-level=none:info=0:qp={quantiser}:ipratio=1.1:pbratio=1.1:psy-rd=0",
            f"bframes={2 * bool(delay)}:b-pyramid=0:b-adapt=0:keyint=-1:scenecut=0:open-gop=0",
            *hdr,
        ]
        # Where the size of the blocks changes, libde265 spoils the last picture before it.
        sps = read_sps(self.sequence)[0] if self.sequence else None
        if sps and min(model.width, model.height) >= 1 << sps.log2_tree:
            parameters.append(f"ctu={1 << sps.log2_tree}:min-cu-size={1 << sps.log2_min_block}")
        return {"preset": "superfast", "x265-params": ":".join(parameters)}

    def adapt(self, packet: bytes, delay: int) -> bytes:
        return ANNEX_B.join(map(self._adapt, split_annex_b(packet)))

    def _adapt(self, unit: bytes) -> bytes:
        kind, payload = unit_type(unit), unescape(unit[2:])
        if kind in _PROFILE_AT:  # Both begin with the id of the video parameter set.
            at = _PROFILE_AT[kind]
            profile = self._profile(payload[at : at + _PROFILE_SIZE])
            first = bytes([payload[0] | _OWN_ID << 4])
            payload = first + payload[1:at] + profile + payload[at + _PROFILE_SIZE :]
        if kind == SPS:
            payload = _with_own_ids(payload, 8 * (_PROFILE_AT[SPS] + _PROFILE_SIZE), 1)
        elif kind == PPS:
            payload = _with_own_ids(payload, 0, 2)
        elif kind <= CRA:
            payload = _with_own_ids(payload, 1 + (kind >= BLA_W_LP), 1)
        return unit[:2] + escape(payload)

    def _profile(self, own: bytes) -> bytes:
        """The source's tier and level, as x265 takes none with a fixed quantiser."""
        source = unescape(self.sequence[2:])[_PROFILE_AT[SPS] :][:_PROFILE_SIZE]
        if len(source) < _PROFILE_SIZE:
            return own
        if own[0] & 31 <= source[0] & 31 and source[0] & 31 in _MAIN_PROFILES:
            return source
        return bytes([own[0] & ~_TIER | source[0] & _TIER]) + own[1:-1] + source[-1:]


class HevcSyntax(NalSyntax):
    sequence_type = SPS
    _is_after_seam = False

    def is_closed(self, key: ReceivedPacket) -> bool:
        return any(BLA_W_LP <= unit_type(unit) < CRA for unit in self._units(key))

    def resume(self, key: ReceivedPacket) -> None:
        super().resume(key)
        self._is_after_seam = True

    def recipe(self) -> _Recipe:
        return _Recipe(self._sequence)

    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]:
        return read_hevc_configuration(extradata)

    def _identify(self, unit: bytes) -> SetId | None:
        return set_id(unit)

    def _is_slice(self, unit: bytes) -> bool:
        return unit_type(unit) < VPS

    def _is_set(self, unit: bytes) -> bool:
        return unit_type(unit) in (VPS, SPS, PPS)

    def _is_delimiter(self, unit: bytes) -> bool:
        return unit_type(unit) == _DELIMITER

    def _rewrite(self, units: list[bytes]) -> list[bytes]:
        is_after_seam, self._is_after_seam = self._is_after_seam, False
        return list(map(_as_broken_link, units)) if is_after_seam else units


def _as_broken_link(unit: bytes) -> bytes:
    """A CRA picture after a splice is a BLA picture, at which the counts start again (8.1.3)."""
    if unit_type(unit) != CRA or len(unit) < 3:
        return unit
    return bytes([_BLA_N_LP << 1, unit[1], unit[2] & ~_DROPS_EARLIER_PICTURES]) + unit[3:]
