"""Works out which coding units of a picture are lost, and which may be garbage."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from fse_codec.bitstream.picture import Scan, Slice
from fse_codec.concealment.scene import Mask
from fse_codec.decoding.detection.variants import HIGH_TAIL, LOW_TAIL, Variants

_PADDING = b"\x00\x00\x03"  # An escaped cabac_zero_word, which may follow a slice.
_SPOILED_BYTES = 4  # A slice that does not miss this many of its last bytes has ended too early.
_SHORTEST_TESTED = 16
_DISTRUSTED = 2  # Units before a cut that count as lost where no variant can tell.
_SUSPECT_RUN = 48  # Units before a hole that are checked where the slices are unknown.


@dataclass
class Findings:
    lost: Mask
    """In scan order."""
    suspects: list[range] = field(default_factory=list)
    """Runs that turn into garbage at some point, which only the pixels can tell."""
    drift: int = 0
    """If its motion is predicted from made-up motion: how many pictures ago that was."""
    rough: Mask | None = None
    """Units that lack at most their residual. They belong in the mask, and stay as they are."""

    def __bool__(self) -> bool:
        is_rough = self.rough is not None and self.rough.any()
        return bool(self.suspects or is_rough or self.lost.any())


@dataclass(frozen=True)
class Inspection:
    scan: Scan
    findings: Findings
    variants: Variants | None


def examine_holes(undecoded: Mask, incomplete: bool) -> Findings:
    """For a picture whose slices are unknown: the decoder may have erred before it stopped."""
    findings, edges = (
        Findings(undecoded.copy()),
        np.diff(undecoded, prepend=True, append=incomplete),
    )
    for start, stop in zip(*[iter(np.flatnonzero(edges).tolist())] * 2, strict=False):
        findings.suspects.append(range(max(start, stop - _SUSPECT_RUN), stop))
    return findings


def examine_slices(
    slices: list[Slice],
    undecoded: Mask,
    flagged: bool,
    usual_starts: Container[int],
    variants: Variants | None,
) -> Findings:
    """`flagged` says that the decoder complained; `usual_starts` is where slices began lately."""
    findings = Findings(undecoded.copy())
    order = sorted(range(len(slices)), key=lambda index: slices[index].start)
    ends = [*(slices[index].start for index in order[1:]), len(undecoded)]
    findings.lost[: slices[order[0]].start] = True
    flagged = flagged and not undecoded.any()  # A hole explains the complaint.
    for index, end in zip(order, ends, strict=True):
        piece = slices[index]
        holes = np.flatnonzero(undecoded[piece.start : end])
        span = range(piece.start, piece.start + int(holes[0]) if len(holes) else end)
        findings.lost[span.stop : end] = True
        stops_oddly = span.stop < end and span.stop not in usual_starts
        if not span or not (piece.cut or stops_oddly or flagged):
            continue
        if variants is None:
            if piece.cut:
                findings.lost[max(span.start, span.stop - _DISTRUSTED) : end] = True
            else:
                findings.suspects.append(span)
        elif piece.cut:
            findings.lost[_cut_point(variants, index, piece, span) : end] = True
        elif (stop := _corrupt_until(variants, index, piece, span, end)) is not None:
            findings.lost[stop:end] = True
            findings.suspects += [range(span.start, stop)] if stop > span.start else []
    cut_ends = [end for index, end in zip(order, ends, strict=True) if slices[index].cut]
    if flagged and cut_ends and not findings:  # Too few bytes are missing for a variant to show.
        findings.lost[cut_ends[0] - 1] = True
    return findings


def spare_whole_slices(findings: Findings, slices: list[Slice], undecoded: Mask) -> None:
    """For a decoder that stops where its bytes do. If a cut slice still reaches the next one, at
    most its last coefficients are missing, and its pixels beat any estimate."""
    starts = sorted({piece.start for piece in slices})
    ends = dict(zip(starts, [*starts[1:], len(undecoded)], strict=True))
    for piece in slices:
        span = slice(piece.start, ends[piece.start])
        if piece.cut and not undecoded[span].any():
            if findings.rough is None:
                findings.rough = np.zeros_like(undecoded)
            findings.rough[span] |= findings.lost[span]
            findings.lost[span] = False


def _cut_point(variants: Variants, index: int, piece: Slice, span: range) -> int:
    low, high = (variants.run(index, piece.data + tail) for tail in (LOW_TAIL, HIGH_TAIL))
    difference = variants.first_difference(low, high, span)
    stops = np.flatnonzero(low.undecoded[span.start : span.stop]) + span.start
    return int(min(span.stop, *stops[:1], span.stop if difference is None else difference))


def _corrupt_until(
    variants: Variants, index: int, piece: Slice, span: range, end: int
) -> int | None:
    """None if the slice ends just where its data does; else where its data ends at the latest."""
    whole = variants.run(index, piece.data)
    if whole.buffer is None:
        return None
    if (
        variants.reads_past_the_end
        and (cut := _cut_point(variants, index, piece, span)) < span.stop
    ):
        return cut
    if whole.failed or not whole.undecoded[end : end + 1].all():
        return span.stop
    data = piece.data
    while data.endswith(_PADDING):
        data = data.removesuffix(_PADDING)
    if len(data) < _SHORTEST_TESTED:
        return None
    spoiled = variants.run(index, data[:-_SPOILED_BYTES] + HIGH_TAIL)
    everything = range(span.start, len(whole.undecoded))
    unread = not spoiled.failed and variants.first_difference(whole, spoiled, everything) is None
    return span.stop if unread else None
