"""ProRes (SMPTE RDD 36): every slice has its size in a table, and its planes' sizes in a header."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket
from fse_codec.bitstream.picture import Coding, Part
from fse_codec.bitstream.unnumbered import IntraReader, Salvaged, Unnumbered
from fse_codec.bitstream.zeros import zero_runs, zeroed, zeroed_start
from fse_codec.picture import Cause

Offsets = NDArray[np.intp]

_SIGNATURE, _FRAME_HEADER = b"icpf", 8
_SHORTEST_RUN = 128  # No code has more than a few bytes of zeros, but each plane may be padded.
_LARGEST_QUANTISER = 224
_LARGEST_FRAME = 1 << 27
_SPOILED = (6 << 3, 1, 0xFF, 0xFF, 0xFF, 0xFF)  # A slice header whose planes do not fit.


class ProresReader(IntraReader):
    """Spoils the header of each damaged slice, so that the decoder leaves it out."""

    def _check(self, packet: ReceivedPacket) -> ReceivedPacket:
        data, wrong, found = _at_full_size(packet)
        try:
            starts, stops = _slices(data)
        except HeaderError:
            # The decoder may still make something of it, as of one with a single field.
            return Salvaged.of(packet, Part(data), found + zeroed_start(data))
        valid, plane_ends = _slice_headers(data, starts, stops)
        for run in zero_runs(data, _SHORTEST_RUN):
            is_padding = run.stop >= stops[-1] or run.stop in plane_ends
            covers_header = ((starts >= run.start) & (starts < run.stop)).any()
            if (covers_header or not is_padding) and not any(run.stop - 1 in w for w in wrong):
                wrong.append(run)
                found.append(zeroed(run, GapKind.SUSPECT))
        lost = ~valid
        lost[:-1] |= ~valid[1:]  # The wrong bytes began inside the slice before.
        for span in wrong:
            lost |= (starts < span.stop) & (stops > span.start)
        if lost.any():
            spoiled = np.frombuffer(data, np.uint8).copy()
            room = starts[lost & (stops - starts >= len(_SPOILED))]
            spoiled[room[:, None] + np.arange(len(_SPOILED))] = _SPOILED
            data = spoiled.tobytes()
            if not found and not packet.gaps:
                found.append(Gap(int(starts[lost][0]), Cause.CORRUPT_DATA, GapKind.SUSPECT))
        return Salvaged.of(packet, Part(data), found)

    def _coding(self, arrival: Unnumbered) -> Coding:
        return Coding(interlaced=_field_count(arrival.part.data) == 2)


def _at_full_size(packet: ReceivedPacket) -> tuple[bytes, list[range], list[Gap]]:
    """The frame with zeros for its missing bytes, where its wrong bytes are, and any new gap."""
    data = packet.data
    cuts = [gap for gap in packet.gaps if gap.kind is GapKind.CUT]
    size = int.from_bytes(data[:4]) if data[4:8] == _SIGNATURE else 0
    if not len(data) < size <= _LARGEST_FRAME:
        return data, [range(gap.offset, gap.offset + gap.length) for gap in cuts], []
    found = [] if cuts else [Gap(len(data), Cause.CUT_SHORT)]
    first, last = (cuts or found)[0], (cuts or found)[-1]
    head, tail = data[: first.offset], data[last.offset + last.length :]
    return head.ljust(size - len(tail), b"\0") + tail, [range(len(head), size - len(tail))], found


def _field_count(data: bytes) -> int:
    return 2 if int.from_bytes(data[20:21]) >> 2 & 3 else 1  # interlace_mode (5.1.1).


def _slices(data: bytes) -> tuple[Offsets, Offsets]:
    """Where each begins and ends, by the slice tables (5.2)."""
    if len(data) < 28 or data[4:8] != _SIGNATURE:
        raise HeaderError("this is no frame")
    width, height, fields = (
        int.from_bytes(data[16:18]),
        int.from_bytes(data[18:20]),
        _field_count(data),
    )
    columns, rows = -(-width // 16), -(-height // (16 * fields))
    at, starts, stops = _FRAME_HEADER + int.from_bytes(data[8:10]), [], []
    for _ in range(fields):
        header = data[at : at + 8].ljust(8, b"\0")
        table, end, shift = at + (header[0] >> 3), at + int.from_bytes(header[1:5]), header[7] >> 4
        # What is left at the end of a row goes into ever narrower slices.
        count = rows * ((columns >> shift) + (columns % (1 << shift)).bit_count())
        if not count or not table + 2 * count <= end <= len(data):
            raise HeaderError("a picture's size is out of range")
        sizes = np.frombuffer(data, ">u2", count, table).astype(np.intp)
        stops.append(table + 2 * count + np.cumsum(sizes))
        starts.append(stops[-1] - sizes)
        if stops[-1][-1] > end:
            raise HeaderError("the slices do not fit into the picture")
        at = end
    return np.concatenate(starts), np.concatenate(stops)


def _slice_headers(
    data: bytes, starts: Offsets, stops: Offsets
) -> tuple[NDArray[np.bool_], Offsets]:
    """Whether each is valid (5.3.1), and where all the planes end."""
    values = np.frombuffer(data, np.uint8)
    headers = values.take(starts[:, None] + np.arange(8), mode="clip").astype(np.intp)
    size, quantiser = headers[:, 0] >> 3, headers[:, 1]
    planes = headers[:, 2::2] << 8 | headers[:, 3::2]
    planes[size < 8, 2] = 0  # The last plane takes what is left.
    ends = (starts + size)[:, None] + np.cumsum(planes, axis=1)
    valid = (size >= 6) & (quantiser >= 1) & (quantiser <= _LARGEST_QUANTISER)
    return valid & (ends[:, -1] <= stops), np.append(ends, stops)
