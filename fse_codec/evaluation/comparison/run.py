"""Decoding the damaged video twice, in step with the reference."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.comparison.quality import Quality, luma, measure
from fse_codec.evaluation.comparison.result import DECODERS, WITHHELD, Comparison, Exhibit, Moment
from fse_codec.evaluation.comparison.screens import Screen, ffmpeg_frames, timed
from fse_codec.input.names import StrPath
from fse_codec.input.routing import open_source
from fse_codec.input.source import Source, frame_rate
from fse_codec.jobs.run import Progress
from fse_codec.picture import Picture, Status
from fse_codec.video import open as open_video
from fse_codec.writing.muxing import codec_name

EXHIBITS = 6
EXHIBIT_SPACING = 6  # Pictures. Closer ones show the same damage again.
MISALIGNED_PSNR = 25  # Even a poor encoding of the right picture is above this.
BLANK = 0.5  # Grey, for a decoder that has shown nothing yet.

logger = logging.getLogger(__name__)


def compare(
    damaged: StrPath,
    reference: StrPath | None = None,
    *,
    preset: str = "balanced",
    stream: int | None = None,
    program: int | None = None,
    same_clock: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Compare at each picture of `reference`, or at each of ours if there is none.

    The two files are taken to start together, or with `same_clock` to share their timestamps.
    """
    with ExitStack() as stack:
        plain = stack.enter_context(
            open_source(damaged, stream=stream, program=program, mark_gaps=False)
        )
        if plain.transport.live:
            raise InvalidInputError(f"{plain.name} cannot be read twice; record it to a file first")
        clean = None
        if reference is not None:
            chosen = _same_choice(reference, plain) if (stream, program) != (None, None) else None
            clean = stack.enter_context(open_source(reference, stream=chosen, mark_gaps=False))
        video = stack.enter_context(
            open_video(damaged, preset=preset, track_spread=True, stream=stream, program=program)
        )
        result = Comparison(
            plain.name,
            clean.name if clean else None,
            preset,
            codec_name(plain.stream),
            float(plain.stream.sample_aspect_ratio or 1),
            dict(plain.container.metadata),
        )
        relative, tolerance = not same_clock, 1 / frame_rate(plain.stream) / 2
        pictures = timed(video, lambda picture: picture.frame, plain, relative)
        theirs = Screen(_timed_frames(plain, relative), tolerance)
        withheld = 0
        for truth, time, ours, is_new in _steps(pictures, clean, relative, tolerance):
            frame, theirs_is_new = theirs.at(time)
            exhibit = _assess(len(result.moments), time, frame, ours, is_new, truth)
            exhibit = replace(exhibit, ffmpeg_withheld=not theirs_is_new)
            result.moments.append(exhibit.moment)
            _keep_if_worst(result.exhibits, exhibit)
            withheld += not is_new
            if progress:
                progress(video.source.progress())
    if not result.moments:
        name = result.reference or result.input
        raise InvalidInputError(f"{name}: no picture of its video could be decoded")
    result.withheld = {"ffmpeg": theirs.withheld, "fse_codec": withheld}
    _warn_if_misaligned(result)
    return result


def _same_choice(reference: StrPath, damaged: Source) -> int | None:
    """If the reference is the whole multiplex too, its counterpart of the chosen stream."""
    with open_source(reference, mark_gaps=False) as source:
        key = (
            "id" if damaged.transport.loses_packets and source.transport.loses_packets else "index"
        )
        wanted = getattr(damaged.stream, key)
        videos = source.container.streams.video
        return next((video.index for video in videos if getattr(video, key) == wanted), None)


def _timed_frames(source: Source, relative: bool) -> Iterator[tuple[av.VideoFrame, Fraction]]:
    return timed(ffmpeg_frames(source), lambda frame: frame, source, relative)


def _steps(
    pictures: Iterator[tuple[Picture, Fraction]],
    clean: Source | None,
    relative: bool,
    tolerance: Fraction,
) -> Iterator[tuple[av.VideoFrame | None, Fraction, Picture | None, bool]]:
    if clean is None:
        yield from ((None, time, picture, True) for picture, time in pictures)
    else:
        ours = Screen(pictures, tolerance)
        yield from ((truth, time, *ours.at(time)) for truth, time in _timed_frames(clean, relative))


def _assess(
    index: int,
    time: Fraction,
    theirs: av.VideoFrame | None,
    ours: Picture | None,
    is_new: bool,
    truth: av.VideoFrame | None,
) -> Exhibit:
    quality: dict[str, Quality] = {}
    if truth is not None:
        size = truth.width, truth.height
        target = luma(truth, size)
        before, after = (
            np.full_like(target, BLANK) if frame is None else luma(frame, size)
            for frame in (theirs, ours.frame if ours else None)
        )
        first = measure(before, target)
        second = first if np.array_equal(before, after) else measure(after, target)
        quality = dict(zip(DECODERS, (first, second), strict=True))
    status, blocks = (
        (ours.status.value, ours.damaged_macroblocks) if ours and is_new else (WITHHELD, 0)
    )
    return Exhibit(Moment(index, float(time), status, blocks, quality), theirs, ours, truth)


def _severity(exhibit: Exhibit) -> float:
    """Both decoders' errors count, so that our failures are shown as well as FFmpeg's."""
    moment = exhibit.moment
    errors = [quality.mse for quality in moment.quality.values()]
    return sum(errors) if errors else moment.damaged_macroblocks


def _keep_if_worst(kept: list[Exhibit], new: Exhibit) -> None:
    moment = new.moment
    if not _severity(new) or (
        moment.status == Status.CLEAN and len(set(moment.quality.values())) < 2
    ):
        return
    near = [old for old in kept if moment.picture - old.moment.picture < EXHIBIT_SPACING]
    if all(_severity(old) < _severity(new) for old in near):
        others = [old for old in kept if old not in near]
        kept[:] = sorted([*others, new], key=_severity, reverse=True)[:EXHIBITS]


def _warn_if_misaligned(result: Comparison) -> None:
    clean = [m for m in result.moments if m.status == Status.CLEAN and m.quality]
    if clean and max(moment.quality["fse_codec"].psnr for moment in clean) < MISALIGNED_PSNR:
        logger.warning(
            "even the clean pictures differ from %s; is it the same video, from the same start?",
            result.reference,
        )
