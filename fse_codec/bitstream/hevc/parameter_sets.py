"""Sequence and picture parameter sets (H.265 7.3.2.2 and 7.3.2.3), as far as slices need them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from fse_codec.bitstream.bits import BitReader, BitWriter, HeaderError
from fse_codec.bitstream.nal import escape, unescape
from fse_codec.bitstream.picture import Scan

ReferenceSet = tuple[tuple[int, bool], ...]
"""Pairs of an order count difference and whether the picture itself uses it, nearest first."""

_MAX_SIDE = 16888
_MAX_BYTES = 4096


@dataclass(frozen=True)
class Sps:
    id: int
    chroma_format: int
    width: int
    height: int
    poc_bits: int
    max_reorder: int
    log2_min_block: int
    log2_tree: int
    log2_min_transform: int
    log2_max_transform: int
    intra_transform_depth: int
    sao: bool
    log2_pcm_sizes: range
    reference_sets: tuple[ReferenceSet, ...]
    long_term: tuple[tuple[int, bool], ...] | None
    temporal_motion: bool

    @property
    def columns(self) -> int:
        return -(-self.width >> self.log2_tree)

    @property
    def rows(self) -> int:
        return -(-self.height >> self.log2_tree)

    @property
    def address_bits(self) -> int:
        return (self.rows * self.columns - 1).bit_length()


@dataclass(frozen=True)
class Pps:
    id: int
    sps_id: int
    dependent_slices: bool
    has_output_flag: bool
    extra_header_bits: int
    has_cabac_init: bool
    initial_qp: int
    has_chroma_offsets: bool
    weighted_p: bool
    weighted_b: bool
    list_lengths: tuple[int, ...]
    has_bypass: bool
    has_entry_points: bool
    tiles: tuple[tuple[int, ...], tuple[int, ...]]
    """Column widths and row heights, all but the last; 0 for even spacing."""
    filters_across_slices: bool
    deblocking_override: bool
    deblocking: bool
    has_list_modification: bool
    has_header_extension: bool
    has_chroma_offset_lists: bool


def read_reference_set(
    reader: BitReader, earlier: Sequence[ReferenceSet], in_slice: bool
) -> ReferenceSet:
    entries = []
    if earlier and reader.flag():
        base = earlier[-1 - (reader.ue(len(earlier) - 1) if in_slice else 0)]
        shift = (-1 if reader.flag() else 1) * (reader.ue(1 << 15) + 1)
        for delta in (*(delta for delta, _ in base), 0):
            used = reader.flag()
            if (used or reader.flag()) and delta + shift:
                entries.append((delta + shift, used))
    else:
        for sign, count in ((-1, reader.ue(16)), (1, reader.ue(16))):
            delta = 0
            for _ in range(count):
                delta += sign * (reader.ue(1 << 15) + 1)
                entries.append((delta, reader.flag()))
    if len(entries) > 16:
        raise HeaderError("the reference set is too large")
    return sort_references(entries)


def sort_references(entries: Sequence[tuple[int, bool]]) -> ReferenceSet:
    return tuple(sorted(entries, key=lambda entry: (entry[0] > 0, abs(entry[0]))))


def _skip_profile(reader: BitReader, sub_layers: int) -> None:
    reader.bits(96)
    present = [(reader.flag(), reader.flag()) for _ in range(sub_layers)]
    reader.bits(2 * (8 - sub_layers) if sub_layers else 0)
    for profile, level in present:
        reader.bits(88 * profile + 8 * level)


def _skip_scaling_lists(reader: BitReader) -> None:
    for size in range(4):
        for _ in range(2 if size == 3 else 6):
            for _ in range(min(64, 16 << 2 * size) + (size > 1) if reader.flag() else 1):
                reader.ue()


@lru_cache(maxsize=16)
def read_sps(unit: bytes) -> tuple[Sps, bytes]:
    """The parameters, and the same unit changed to ask for no reordering.

    With that change FFmpeg outputs every picture at once, so a damaged one can be decoded again.
    """
    payload = unescape(unit[2:_MAX_BYTES])
    reader = BitReader(payload)
    sub_layers = reader.bits(8) >> 1 & 7
    _skip_profile(reader, sub_layers)
    sps_id, chroma_format = reader.ue(15), reader.ue(3)
    if chroma_format == 3 and reader.flag():
        raise HeaderError("separate colour planes are not supported")
    width, height = reader.ue(_MAX_SIDE), reader.ue(_MAX_SIDE)
    for _ in range(4 if reader.flag() else 0):
        reader.ue()  # Cropping.
    reader.ue(8), reader.ue(8)  # Bit depths.
    poc_bits = reader.ue(12) + 4
    for _ in range(sub_layers + 1 if reader.flag() else 1):
        reader.ue(15)  # Buffer size.
        reorder_begin, max_reorder, reorder_end = reader.position, reader.ue(15), reader.position
        reader.ue()  # Latency.
    log2_min_block = reader.ue(3) + 3
    log2_tree = log2_min_block + reader.ue(3)
    log2_min_transform = reader.ue(3) + 2
    log2_max_transform = log2_min_transform + reader.ue(3)
    reader.ue(4)  # Transform depth of inter blocks.
    intra_depth = reader.ue(4)
    if not (4 <= log2_tree <= 6 and width and height) or (width | height) % (1 << log2_min_block):
        raise HeaderError("the block sizes are out of range")
    if log2_min_transform >= log2_min_block or log2_max_transform > 5:
        raise HeaderError("the transform sizes are out of range")
    if reader.flag() and reader.flag():
        _skip_scaling_lists(reader)
    sao, pcm_sizes = bool(reader.bits(2) & 1), range(0)
    if reader.flag():
        reader.bits(8)
        smallest = reader.ue(2) + 3
        pcm_sizes = range(smallest, smallest + reader.ue(2) + 1)
        reader.flag()
    sets: list[ReferenceSet] = []
    for _ in range(reader.ue(64)):
        sets.append(read_reference_set(reader, sets, in_slice=False))
    long_term = None
    if reader.flag():
        long_term = tuple((reader.bits(poc_bits), reader.flag()) for _ in range(reader.ue(32)))
    sps = Sps(
        sps_id, chroma_format, width, height, poc_bits, max_reorder, log2_min_block, log2_tree,
        log2_min_transform, log2_max_transform, intra_depth, sao, pcm_sizes, tuple(sets),
        long_term, reader.flag(),
    )  # fmt: skip
    writer = BitWriter()
    writer.bits(*reader.span(0, reorder_begin))
    writer.ue(0)
    writer.bits(*reader.span(reorder_end, 8 * len(payload)))
    return sps, unit[:2] + escape(writer.aligned().rstrip(b"\0"))


@lru_cache(maxsize=16)
def read_pps(unit: bytes) -> Pps:
    reader = BitReader(unescape(unit[2:_MAX_BYTES]))
    pps_id, sps_id = reader.ue(63), reader.ue(15)
    dependent_slices, has_output_flag, extra_bits = reader.flag(), reader.flag(), reader.bits(3)
    has_cabac_init = bool(reader.bits(2) & 1)
    list_lengths = reader.ue(14) + 1, reader.ue(14) + 1
    initial_qp = 26 + reader.se()
    transform_skip = reader.bits(2) & 1
    if reader.flag():
        reader.ue()  # Quantiser groups.
    reader.se(), reader.se()
    has_chroma_offsets, weighted_p, weighted_b, has_bypass, tiled, wavefronts = (
        reader.flag() for _ in range(6)
    )
    columns: tuple[int, ...] = ()
    rows: tuple[int, ...] = ()
    if tiled:
        counts, even = (reader.ue(63), reader.ue(63)), reader.flag()
        columns, rows = (
            tuple(0 if even else reader.ue(1055) + 1 for _ in range(n)) for n in counts
        )
        reader.flag()
    across_slices, override, deblocking = reader.flag(), False, True
    if reader.flag():
        override, deblocking = reader.flag(), not reader.flag()
        if deblocking:
            reader.se(), reader.se()
    if reader.flag():
        _skip_scaling_lists(reader)
    has_list_modification = reader.flag()
    reader.ue()  # Merge level.
    has_header_extension, offset_lists = reader.flag(), False
    if reader.flag() and reader.bits(8) >> 7:
        if transform_skip:
            reader.ue()
        offset_lists = bool(reader.bits(2) & 1)
    return Pps(
        pps_id, sps_id, dependent_slices, has_output_flag, extra_bits, has_cabac_init, initial_qp,
        has_chroma_offsets, weighted_p, weighted_b, list_lengths, has_bypass, tiled or wavefronts,
        (columns, rows),
        across_slices, override, deblocking, has_list_modification, has_header_extension,
        offset_lists,
    )  # fmt: skip


def tile_edges(sizes: tuple[int, ...], total: int) -> list[int]:
    count = len(sizes) + 1
    if sizes and sizes[0]:
        edges = [0, *accumulate(sizes), total]
    else:
        edges = [i * total // count for i in range(count + 1)]
    if any(a >= b for a, b in pairwise(edges)):
        raise HeaderError("the tiles do not fit the picture")
    return edges


@lru_cache(maxsize=8)
def tile_scan(sps: Sps, pps: Pps) -> Scan:
    addresses, done = np.empty((sps.rows, sps.columns), np.intp), 0
    for top, bottom in pairwise(tile_edges(pps.tiles[1], sps.rows)):
        for left, right in pairwise(tile_edges(pps.tiles[0], sps.columns)):
            tile = addresses[top:bottom, left:right]
            tile[:] = done + np.arange(tile.size).reshape(tile.shape)
            done += tile.size
    return Scan(1 << sps.log2_tree, 1 << sps.log2_tree, addresses)
