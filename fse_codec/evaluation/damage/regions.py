"""Which blocks of a picture each slice covers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.h264 import parameter_sets as h264_sets
from fse_codec.bitstream.h264 import slice_header as h264
from fse_codec.bitstream.hevc import parameter_sets as hevc_sets
from fse_codec.bitstream.hevc import slice_header as hevc
from fse_codec.picture import MACROBLOCK

Region = dict[str, int]
"""`count` square blocks of `size` pixels from number `first` on, in rows of `columns`."""

HEVC_FIRST_NON_SLICE = 32
MPEG2_LAST_SLICE, MPEG2_EXTENSION, MPEG2_CODING_EXTENSION, MPEG2_FRAME = 0xAF, 0xB5, 8, 3


class _Start(NamedTuple):
    first: int
    size: int
    columns: int
    rows: int


class SliceLocator:
    """A region is None where a slice is not a run of blocks in raster order: in field pictures,
    MBAFF and HEVC tiles, and for MPEG-1/2 slices that start inside a row."""

    def __init__(self, codec: str, parameter_sets: Iterable[bytes]) -> None:
        self._codec = codec
        self._sequences: dict[int, Any] = {}
        self._pictures: dict[int, Any] = {}
        self._in_field = False
        self._segment: hevc.SliceHeader | None = None  # The last one that was not dependent.
        self.locate(list(parameter_sets), (0, 0))

    def locate(self, units: list[bytes], size: tuple[int, int]) -> dict[int, Region | None]:
        """The region of each slice among the units of one packet, by its index there."""
        starts: dict[int, _Start | None] = {}
        for index, unit in enumerate(units):
            with suppress(HeaderError):
                if len(unit) > 1 and self._is_slice(unit):
                    starts[index] = None
                    starts[index] = self._start(unit, size)
                elif len(unit) > 1:
                    self._take_note(unit)
        regions: dict[int, Region | None] = dict.fromkeys(starts)
        ends: list[_Start | None] = [*list(starts.values())[1:], _Start(0, 0, 0, 0)]
        for (index, start), end in zip(starts.items(), ends, strict=False):
            if start and end:
                stop = end.first if end.first > start.first else start.rows * start.columns
                regions[index] = {
                    "size": start.size,
                    "columns": start.columns,
                    "first": start.first,
                    "count": stop - start.first,
                }
        return regions

    def _is_slice(self, unit: bytes) -> bool:
        if self._codec == "h264":
            return unit[0] & 31 in (h264.NON_IDR, h264.IDR)
        if self._codec == "hevc":
            return hevc.unit_type(unit) in (*range(HEVC_FIRST_NON_SLICE), hevc.FOREIGN)
        return 0 < unit[0] <= MPEG2_LAST_SLICE

    def _take_note(self, unit: bytes) -> None:
        if self._codec == "h264":
            if unit[0] & 31 == h264.SPS:
                _remember(self._sequences, h264_sets.read_sps(unit))
            elif unit[0] & 31 == h264.PPS:
                _remember(self._pictures, h264_sets.read_pps(unit))
        elif self._codec == "hevc":
            if hevc.unit_type(unit) == hevc.SPS:
                _remember(self._sequences, hevc_sets.read_sps(unit)[0])
            elif hevc.unit_type(unit) == hevc.PPS:
                _remember(self._pictures, hevc_sets.read_pps(unit))
        elif (unit[0], unit[1] >> 4) == (MPEG2_EXTENSION, MPEG2_CODING_EXTENSION):
            self._in_field = int.from_bytes(unit[3:4]) & 3 != MPEG2_FRAME

    def _start(self, unit: bytes, size: tuple[int, int]) -> _Start | None:
        if self._codec == "h264":
            first, header = h264.SliceParser(self._sequences, self._pictures).read(unit)
            if header.sps.mbaff or header.parity is not None:
                return None
            return _Start(first, MACROBLOCK, header.sps.columns, header.sps.rows)
        if self._codec == "hevc":
            first, segment = hevc.read_slice(unit, self._sequences, self._pictures)
            self._segment = segment or self._segment
            if self._segment is None or self._segment.pps.tiles[0]:
                return None
            sps = self._segment.sps
            return _Start(first, 1 << sps.log2_tree, sps.columns, sps.rows)
        # After the quantiser come "no extra information" (0) and an address increment of one (1).
        if self._in_field or unit[1] & 6 != 2:
            return None
        columns, rows = (-(-side // MACROBLOCK) for side in size)
        return _Start((unit[0] - 1) * columns, MACROBLOCK, columns, max(rows, unit[0]))


def _remember(sets: dict[int, Any], parsed: Any) -> None:
    sets[parsed.id] = parsed


def lost_mask(record: Mapping[str, Any], picture: int) -> NDArray[np.bool_]:
    """Shape (height, width): the slices of a damage record that were hit in one picture.

    `picture` counts in display order. Any cropping is taken to be at the right and the bottom.
    """
    rows, columns = np.ogrid[: record["height"], : record["width"]]
    mask = np.zeros((record["height"], record["width"]), bool)
    for hit in record["hits"]:
        if hit["picture"] == picture and (region := hit.get("blocks")):
            number = rows // region["size"] * region["columns"] + columns // region["size"]
            mask |= (region["first"] <= number) & (number < region["first"] + region["count"])
    return mask
