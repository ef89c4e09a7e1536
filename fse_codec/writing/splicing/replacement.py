"""Encodes the pictures that cannot be copied, at about the source's quality."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, cast

import av
import numpy as np
from av.video.frame import PictureType
from av.video.stream import VideoStream

from fse_codec.errors import InvalidInputError
from fse_codec.ffmpeg.filtering import FilterChain
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.ffmpeg.tags import frame_aspect, side_data
from fse_codec.input.source import frame_rate
from fse_codec.writing.encoders import bit_depth, choose_pixel_format, plain_name
from fse_codec.writing.look import Look, field_options, hdr_parameters
from fse_codec.writing.muxing import Note, codec_name
from fse_codec.writing.splicing.segments import Sample, Segment, Slot, decode_afresh
from fse_codec.writing.splicing.syntax import Recipe

LEAST_PSNR = 40.0  # Decibels of luma, for every picture.
_AMPLE_PSNR = 48.0  # No more bytes are spent above this, whatever the source spent.
_DECIBELS_PER_STEP = 0.6  # Of the quantiser. Six steps halve the size.
_SMALLEST_CORRECTION = 4  # Steps. For less, encoding again is not worth its time.
_FINEST, _COARSEST = 1, 45
_MOST_PICTURES, _MOST_PIXELS = 300, 200_000_000  # In one run; 96 pictures of 1080p.
_DYNAMIC_HDR = ("DYNAMIC_HDR_PLUS", "DOVI_RPU_BUFFER")


@dataclass
class Run:
    """Pictures that are encoded together, from one key frame. They are held, for a second try."""

    recipe: Recipe
    look: Look
    budget: float
    """The bytes that the source would have spent on them."""
    frames: list[av.VideoFrame] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)

    @property
    def pixels(self) -> int:
        return len(self.frames) * self.look.width * self.look.height

    @property
    def is_full(self) -> bool:
        return len(self.frames) >= _MOST_PICTURES or self.pixels >= _MOST_PIXELS


class _Attempt(NamedTuple):
    samples: list[Sample]
    psnr: float
    """Of the worst picture."""


class Replacer:
    """A fixed quantiser treats all pictures alike, and each run starts from the last one's."""

    def __init__(self, source: VideoStream, note: Note) -> None:
        self._codec, self._rate, self._note = codec_name(source), frame_rate(source), note
        self._quantiser: int | None = None

    def encode(self, run: Run, delay: int) -> Segment:
        """`delay` is how many pictures the source makes a player hold back, for B-pictures."""
        self._convert(run)
        if any(side_data(run.frames[0], kind) for kind in _DYNAMIC_HDR):
            self._note("the replaced pictures lack the dynamic HDR metadata (HDR10+, Dolby Vision)")
        quantiser = self._quantiser or _first_guess(run)
        attempt = self._attempt(run, quantiser, delay)
        correction = _correction(attempt, run.budget)
        if attempt.psnr >= LEAST_PSNR and abs(correction) >= _SMALLEST_CORRECTION:
            other = self._attempt(run, _limited(quantiser + correction), delay)
            if other.psnr >= LEAST_PSNR:
                attempt, quantiser = other, _limited(quantiser + correction)
        while attempt.psnr < LEAST_PSNR and quantiser > _FINEST:
            quantiser = _limited(quantiser + min(_correction(attempt, run.budget), -1))
            attempt = self._attempt(run, quantiser, delay)
        if attempt.psnr < LEAST_PSNR:
            self._note(f"even at its finest, the encoder stays below {LEAST_PSNR:g} dB")
        self._quantiser = _limited(quantiser + _correction(attempt, run.budget))
        return Segment(attempt.samples, run.slots, is_replaced=True)

    def _convert(self, run: Run) -> None:
        """Only a change in mid-stream can bring a format that the encoder lacks."""
        given, encoder = av.VideoFormat(run.look.format), av.Codec(run.recipe.encoder, "w")
        name = choose_pixel_format(encoder, given, run.look.size)
        if plain_name(av.VideoFormat(name)) != plain_name(given):
            self._note(f"{encoder.name} has no {given.name}; those replaced pictures are {name}")
        if name != given.name:
            run.look = replace(run.look, format=name)
            run.frames = list(map(FilterChain(run.look.conversion()), run.frames))

    def _attempt(self, run: Run, quantiser: int, delay: int) -> _Attempt:
        encoder, packets = self._open(run, quantiser, delay), []
        for index, frame in enumerate(run.frames):
            frame.pts, frame.time_base, frame.pict_type = index, 1 / self._rate, PictureType.NONE
            packets += encoder.encode(frame)
        samples = [
            Sample(
                run.recipe.adapt(bytes(packet), delay),
                run.slots[packet.pts or 0],
                packet.is_keyframe,
            )
            for packet in packets + encoder.encode(None)
        ]
        decoded = decode_afresh(self._codec, (sample.data for sample in samples))
        pairs = zip(run.frames, decoded, strict=True)
        return _Attempt(samples, min(luma_psnr(*pair) for pair in pairs))

    def _open(self, run: Run, quantiser: int, delay: int) -> av.VideoCodecContext:
        name, look = run.recipe.encoder, run.look
        model = next((frame for frame in run.frames if frame.interlaced_frame), run.frames[0])
        encoder = cast(av.VideoCodecContext, av.CodecContext.create(name, "w"))
        look.configure(encoder)
        encoder.sample_aspect_ratio = frame_aspect(model) or Fraction(0)
        encoder.time_base, encoder.framerate = 1 / self._rate, self._rate
        encoder.thread_type = "AUTO"
        if model.interlaced_frame and name == "libx265":
            self._note("the replaced pictures are not marked as interlaced")
        own = run.recipe.options(model, quantiser, delay, hdr_parameters(model, name) or ())
        encoder.options = {"a53cc": "1", **own, **field_options(model, name)}
        try:
            encoder.open()
        except av.FFmpegError as error:
            raise InvalidInputError(
                f"the {name} encoder refuses {look.width}x{look.height} {look.format}; "
                "`decode` can write another codec"
            ) from error
        return encoder


def luma_psnr(one: av.VideoFrame, other: av.VideoFrame) -> float:
    error = np.subtract(plane_samples(one, 0), plane_samples(other, 0), dtype=np.float32)
    mean = float(np.einsum("ij,ij->i", error, error).mean()) / error.shape[1]
    return 10 * math.log10(((1 << bit_depth(one.format)) - 1) ** 2 / max(mean, 1e-6))


def _limited(quantiser: int) -> int:
    return min(max(quantiser, _FINEST), _COARSEST)


def _first_guess(run: Run) -> int:
    """Usual video takes a tenth of a bit per pixel at about 24."""
    bits_per_pixel = 8 * max(run.budget, 1) / run.pixels
    return _limited(min(round(24 - 3 * math.log2(bits_per_pixel / 0.1)), 26))


def _correction(attempt: _Attempt, budget: float) -> int:
    """The steps that bring the size to the budget, as far as the quality allows or needs."""
    size = sum(len(sample.data) for sample in attempt.samples)
    by_size = round(6 * math.log2(size / max(budget, 1)))
    to_least, to_ample = (
        math.floor((attempt.psnr - psnr) / _DECIBELS_PER_STEP) for psnr in (LEAST_PSNR, _AMPLE_PSNR)
    )
    return min(max(by_size, min(to_ample, 0)), to_least - 1)
