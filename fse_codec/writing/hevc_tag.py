"""The tag of HEVC in MP4 (ISO/IEC 14496-15, 8.3.2 and 8.4.1).

`hvc1` promises that the header has all parameter sets and the samples none, and Apple's players
take nothing else. `hev1` lets them travel among the pictures, as those of replaced pictures do.
Only at the end is it known whether they all fit into one header, so the muxer writes `hev1`, and
we move them afterwards.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.hevc.parameter_sets import read_sps
from fse_codec.bitstream.hevc.slice_header import PPS, SPS, VPS
from fse_codec.bitstream.nal import Framing, read_hevc_configuration, unescape
from fse_codec.writing.movie import Chunk, Movie
from fse_codec.writing.splicing.hevc import set_id

_SETS = (VPS, SPS, PPS)
# In the HEVCDecoderConfigurationRecord (8.3.3.1). Its bytes 1 to 12 are those of a sequence set.
_PROFILE, _FLAGS, _LEVEL, _PARALLELISM, _ARRAYS = 1, range(2, 12), 12, slice(13, 16), 22
_TIER, _NO_PARALLELISM, _IS_COMPLETE = 0x20, b"\xf0\x00\xfc", 0x80
_MOST_PADDING = 64  # Pixels.


class _DoesNotFit(Exception):
    """One header cannot describe the whole video."""


def tag_as_hvc1(path: Path) -> bool:
    """`path` is a finished output of the MP4 muxer. It stays as it is if the answer is False."""
    with path.open("r+b") as file:
        try:
            movie = Movie(file)
            way = movie.find(b"stsd", b"hev1", b"hvcC")
            record, sizes = movie.read(way[-1]), movie.sizes()
            framing, stated = read_hevc_configuration(record)
            carried = {c: [*_sets_in(file, c, sizes, framing)] for c in movie.chunks()}
            added = dict.fromkeys(unit for units in carried.values() for unit in units)
            if added and len(set(sizes)) == 1:  # The table then has no size for each sample.
                return False
            record = _complete(record, stated, [unit for unit in added if unit not in stated])
        except (LookupError, HeaderError, _DoesNotFit):
            return False
        _reserve(path, len(record))
        for chunk in filter(carried.get, carried):
            _remove_sets(file, chunk, sizes, framing)
        if added:
            movie.set_sizes(sizes)
        movie.rename(way[-2], b"hvc1")
        movie.replace(way, record)
        movie.save()
    return True


def _reserve(path: Path, size: int) -> None:
    """Room for the header to grow. A full disk then shows while the file is still whole."""
    before = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write((size + 8).to_bytes(4) + b"free" + bytes(size))
    except OSError:
        os.truncate(path, before)
        raise


def _kind(unit: bytes) -> int:
    """The nal_unit_type, in any layer."""
    return unit[0] >> 1 & 63


def _sets_in(file: BinaryIO, chunk: Chunk, sizes: list[int], framing: Framing) -> Iterator[bytes]:
    at, prefix = chunk.offset, framing.length_size
    end = at + sum(sizes[chunk.samples.start : chunk.samples.stop])
    while at < end:
        file.seek(at)
        size, head = int.from_bytes(file.read(prefix)), file.read(2)
        if size > 2 and _kind(head) in _SETS:
            yield (head + file.read(size - 2)).rstrip(b"\0")
        at += prefix + size


def _remove_sets(file: BinaryIO, chunk: Chunk, sizes: list[int], framing: Framing) -> None:
    """The chunk keeps its offset, so a few bytes after it fall out of use."""
    file.seek(chunk.offset)
    samples = []
    for number in chunk.samples:
        units, _ = framing.split(file.read(sizes[number]))
        samples.append(framing.join(unit for unit in units if _kind(unit) not in _SETS))
        sizes[number] = len(samples[-1])
    size = file.tell() - chunk.offset
    file.seek(chunk.offset)
    file.write(b"".join(samples).ljust(size, b"\0"))


def _complete(record: bytes, stated: list[bytes], added: list[bytes]) -> bytes:
    """The record with all the parameter sets, each kind marked as complete."""
    head, units = bytearray(record[:_ARRAYS]), sorted(stated + added, key=_kind)
    if added:
        names = [set_id(unit) for unit in units if _kind(unit) in _SETS]
        if None in names or len(set(names)) < len(names):
            raise _DoesNotFit
        _cover(head, [unit for unit in units if _kind(unit) == SPS])
    arrays = []
    for kind, group in groupby(units, _kind):
        members = list(group)
        label = bytes([kind | _IS_COMPLETE * (kind in _SETS)]) + len(members).to_bytes(2)
        arrays.append(label + Framing(2).join(members))
    return bytes([*head, len(arrays)]) + b"".join(arrays)


def _cover(head: bytearray, sequences: list[bytes]) -> None:
    """Make the record's fields true of every sequence set."""
    first = read_sps(sequences[0])[0]
    for unit in sequences:
        sps, own = read_sps(unit)[0], unescape(unit[2:])
        growth = max(abs(sps.width - first.width), abs(sps.height - first.height))
        is_alike = sps.chroma_format == first.chroma_format and growth < _MOST_PADDING
        if not is_alike or own[_PROFILE] | _TIER != head[_PROFILE] | _TIER:
            raise _DoesNotFit
        head[_PROFILE], head[_LEVEL] = (
            head[_PROFILE] | own[_PROFILE],
            max(head[_LEVEL], own[_LEVEL]),
        )
        for at in _FLAGS:
            head[at] &= own[at]
    if len(sequences) > 1:
        head[_PARALLELISM] = _NO_PARALLELISM
