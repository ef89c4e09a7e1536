"""Stand-in slices for the lost parts of an HEVC picture.

FFmpeg drops a picture that lacks its first slice, and later pictures predict their motion
vectors from this one's. So a stand-in codes the motion that concealment estimated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fse_codec.bitstream.bits import BitWriter, HeaderError
from fse_codec.bitstream.hevc.collocated import alternatives, redirect
from fse_codec.bitstream.hevc.parameter_sets import (
    ReferenceSet,
    Sps,
    sort_references,
    tile_edges,
    tile_scan,
)
from fse_codec.bitstream.hevc.slice_data import BlockMotion, SliceDataWriter
from fse_codec.bitstream.hevc.slice_header import TRAIL_N, LongTerm, SliceHeader
from fse_codec.bitstream.nal import escape
from fse_codec.bitstream.nal_reader import ANNEX_B, AccessUnit
from fse_codec.bitstream.picture import MotionField, Slice

_FARTHEST = 1 << 14  # Order counts. A short-term reference set cannot reach much further.
_MAX_VECTOR = 4096  # Quarter pixels.
_MOST_BLOCKS = 4000  # Of 16x16, the size at which later pictures see motion. 720p has fewer.
_MEDIAN_REACH = 2  # Cells of 8 pixels.


def invent_header(
    like: SliceHeader, unit_type: int, poc: int, references: dict[int, bool]
) -> SliceHeader:
    """A header for a picture that keeps the `references` (order count: whether it uses it)."""
    near = {other: used for other, used in references.items() if abs(other - poc) < _FARTHEST}
    short_term = sort_references([(other - poc, used) for other, used in near.items()])
    bits = like.sps.poc_bits
    # FFmpeg lets a picture change between the two sets, so only distant ones need the long one.
    long_term = tuple(
        LongTerm(other % (1 << bits), False, (poc >> bits) - (other >> bits))
        for other in sorted(references.keys() - near.keys(), reverse=True)
        if other < poc and like.sps.long_term is not None
    )
    return replace(
        like,
        unit_type=unit_type,
        temporal_id=0,
        kind="P" if any(near.values()) else "I",
        poc_lsb=poc % (1 << like.sps.poc_bits),
        short_term=short_term,
        long_term=long_term,
        reference_bits=_write_references(like.sps, short_term, long_term),
        output=True,
    )


def _write_references(
    sps: Sps, short_term: ReferenceSet, long_term: tuple[LongTerm, ...]
) -> tuple[int, int]:
    writer = BitWriter()
    # The set is neither listed in, nor predicted from, the SPS (7.3.7).
    writer.bits(0, 2 if sps.reference_sets else 1)
    sides = [[(abs(d), used) for d, used in short_term if d * sign > 0] for sign in (-1, 1)]
    for side in sides:
        writer.ue(len(side))
    for side in sides:
        for (nearer, _), (distance, used) in pairwise([(0, False), *side]):
            writer.ue(distance - nearer - 1)
            writer.flag(used)
    if sps.long_term is not None:
        if sps.long_term:
            writer.ue(0)  # None of those that the SPS lists.
        writer.ue(len(long_term))
        wraps = 0
        for lsb, used, wraps_ago in long_term:
            writer.bits(lsb, sps.poc_bits)
            writer.flag(used)
            writer.flag(1)
            writer.ue((wraps_ago or 0) - wraps)
            wraps = wraps_ago or 0
    return writer.value, writer.size


def _write_header(header: SliceHeader, address: int, predicted: bool) -> bytes:
    sps, pps, writer = header.sps, header.pps, BitWriter()
    writer.flag(address == 0)
    writer.bits(0, header.is_entry)
    writer.ue(pps.id)
    if address:
        writer.bits(0, pps.dependent_slices)
        writer.bits(address, sps.address_bits)
    writer.bits(0, pps.extra_header_bits)
    writer.ue(1 if predicted else 2)
    writer.bits(header.output, pps.has_output_flag)
    if not header.is_idr:
        writer.bits(header.poc_lsb, sps.poc_bits)
        writer.bits(*header.reference_bits)
        writer.bits(0, sps.temporal_motion)
    colours = 2 if sps.chroma_format else 1
    writer.bits(0, sps.sao * colours)
    if predicted:
        writer.flag(1)
        writer.ue(0)  # One reference.
        usable = header.used_references
        writer.bits(0, pps.has_list_modification and usable > 1)
        writer.bits(0, pps.has_cabac_init)
        if pps.weighted_p:
            writer.bits(0b11, colours)  # Zero denominators, and no weights.
            writer.bits(0, colours)
        writer.ue(0)  # Merge candidates.
    for _ in range(3 if pps.has_chroma_offsets else 1):
        writer.se(0)  # Quantisers.
    writer.bits(0, pps.has_chroma_offset_lists + pps.deblocking_override)
    writer.bits(0, pps.filters_across_slices and pps.deblocking)
    for _ in range(pps.has_entry_points + pps.has_header_extension):
        writer.ue(0)
    return writer.finished()


def _write_slice(
    header: SliceHeader, row: int, columns: range, motion: BlockMotion | None
) -> bytes:
    payload = _write_header(header, row * header.sps.columns + columns[0], motion is not None)
    payload += SliceDataWriter(header.sps, header.pps, motion).write(row, columns)
    return bytes([header.unit_type << 1, header.temporal_id + 1]) + escape(payload)


def _runs(header: SliceHeader, lost: NDArray[np.bool_]) -> Iterator[tuple[int, range]]:
    """The lost units, in runs that stay within one row of one tile."""
    edges = tile_edges(header.pps.tiles[0], header.sps.columns)
    for row in np.flatnonzero(lost.any(axis=1)).tolist():
        for left, right in pairwise(edges):
            for is_lost, group in groupby(lost[row, left:right].tolist()):
                left += (count := len(list(group)))
                if is_lost:
                    yield row, range(left - count, left)


@dataclass(frozen=True)
class HevcRewriter:
    """Variants for the decoder itself, which has the picture's references."""

    unit: AccessUnit[SliceHeader]
    poc: int
    kept: tuple[int, ...]
    """Order counts of the pictures in its reference set."""

    def reset(self) -> list[bytes]:
        spare = next(poc for poc in range(self.poc + 1, self.poc + 40) if poc not in self.kept)
        references = dict.fromkeys(self.kept, False)
        header = invent_header(self.unit.headers[0], TRAIL_N, spare, references)
        return [ANNEX_B.join([_write_slice(header, 0, range(1), None)])]

    def rewrite(
        self, slices: list[Slice], lost: NDArray[np.bool_], motion: MotionField | None
    ) -> bytes:
        header = self.unit.headers[0]
        addresses = tile_scan(header.sps, header.pps).addresses
        lost = lost.copy()
        lost[0] |= not slices or slices[0].start > 0
        vectors = self._vectors(motion) if lost.any() else None
        stand_ins = [
            Slice(_write_slice(header, row, columns, vectors), int(addresses[row, columns[0]]))
            for row, columns in _runs(header, lost[addresses])
        ]
        received = [piece for piece in slices if not lost[piece.start]]
        return self.unit.join(sorted(received + stand_ins, key=lambda piece: piece.start))

    def readings(self) -> list[list[Slice]]:
        """The slices with their motion predicted in each of the other ways, or nothing."""
        slices, headers = self.unit.slices, self.unit.headers
        # A dependent segment shares the header of the one before it.
        own = [
            None if header is before else header for before, header in pairwise([None, *headers])
        ]
        try:
            return [
                [
                    replace(piece, data=redirect(piece.data, header, choice)) if header else piece
                    for piece, header in zip(slices, own, strict=True)
                ]
                for choice in alternatives(slices[0].data, headers[0])
            ]
        except HeaderError:
            return []

    def _vectors(self, motion: MotionField | None) -> BlockMotion | None:
        """The vectors to the first reference; None for an intra picture."""
        distances = [delta for delta, used in self.unit.headers[0].short_term if used]
        if not distances or all(header.kind == "I" for header in self.unit.headers):
            return None
        if motion is None:
            return BlockMotion(lambda x, y: (0, 0), self.unit.headers[0].sps.log2_tree)
        shift = 4 if motion[0].size <= 4 * _MOST_BLOCKS else 5
        pixels = distances[0] * _per_block(motion, 1 << shift - 3)
        down, right = np.clip(np.rint(4 * pixels), -_MAX_VECTOR, _MAX_VECTOR).astype(int).tolist()
        return BlockMotion(
            lambda x, y: (right[y >> shift][x >> shift], down[y >> shift][x >> shift]), shift
        )


def _per_block(motion: MotionField, cells: int) -> MotionField:
    """The median around each block of so many cells, as an encoder's vectors are constant over
    patches."""
    before = _MEDIAN_REACH + 1 - cells // 2
    padded = np.pad(motion, ((0, 0), *[(before, 2 * _MEDIAN_REACH + 1 - before)] * 2), "edge")
    windows = sliding_window_view(padded, (2 * _MEDIAN_REACH + 2,) * 2, (1, 2))
    return np.median(windows[:, ::cells, ::cells], axis=(3, 4))
