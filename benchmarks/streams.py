"""Test streams for the benchmarks: a clip's middle, encoded into MPEG-TS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np

from fse_codec.ffmpeg.frames import plane_samples

RATE = 25
_ENCODERS = {"h264": ("libx264", "x264-params"), "hevc": ("libx265", "x265-params")}


@dataclass(frozen=True)
class Coding:
    codec: str
    params: str = ""
    b_pictures: int = 0
    group: int = 24


def excerpt(path: Path, count: int, widest: int) -> list[av.VideoFrame]:
    with av.open(path) as container:
        total = sum(packet.size > 0 for packet in container.demux(video=0))
    with av.open(path) as container:
        skipped = max(total - count, 0) // 2
        frames = islice(container.decode(video=0), skipped, skipped + count)
        return [_shrunk(frame, widest) for frame in frames]


def _shrunk(frame: av.VideoFrame, widest: int) -> av.VideoFrame:
    width = min(frame.width, widest) // 8 * 8
    height = frame.height * width // frame.width // 8 * 8
    pixels = frame.to_ndarray(width=width, height=height, format="yuv420p")
    return av.VideoFrame.from_ndarray(pixels, "yuv420p")


def write(frames: list[av.VideoFrame], coding: Coding, path: Path) -> Path:
    encoder, option = _ENCODERS.get(coding.codec, (coding.codec, None))
    params = ["qp=26", coding.params, "log-level=none" * (coding.codec == "hevc")]
    with av.open(path, "w") as container:
        stream = container.add_stream(
            encoder, RATE, {option: ":".join(filter(None, params))} if option else {}
        )
        context = stream.codec_context
        context.width, context.height, context.thread_count = frames[0].width, frames[0].height, 1
        context.gop_size, context.max_b_frames = coding.group, coding.b_pictures
        if not option:
            context.bit_rate = 10 * context.width * context.height
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = RATE + index, Fraction(1, RATE)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def plain_frames(path: Path, threads: str = "NONE", **options: str) -> Iterator[av.VideoFrame]:
    with av.open(path) as container:
        stream = container.streams.video[0]
        stream.thread_type, stream.codec_context.options = threads, options
        for packet in container.demux(stream):
            with suppress(av.FFmpegError):
                yield from packet.decode()


def luma(frame: av.VideoFrame) -> np.ndarray:
    return plane_samples(frame, 0).astype(np.float32)
