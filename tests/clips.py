"""Small real clips for the tests, and ways to run the command on them."""

import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
from click.testing import CliRunner
from shared_data import SAMPLES

from fse_codec.cli import main

BUNNY, BUNNY_DAMAGED = SAMPLES / "bunny_h264.ts", SAMPLES / "bunny_h264_damaged.ts"
TONE = SAMPLES / "bunny_mpeg2_tone.ts"
RATE, SAMPLE_RATE = 25, 48_000
COMMAND = [sys.executable, "-c", "from fse_codec.cli import main; main()"]


def run(*arguments, input=None):
    return CliRunner().invoke(main, [str(a) for a in arguments], input, catch_exceptions=False)


def succeed(*arguments, input=None):
    result = run(*arguments, input=input)
    assert result.exit_code == 0, result.output
    return result


def refusal(*arguments):
    """The one line that a failing command prints."""
    result = run(*arguments)
    assert result.exit_code == 2, result.output
    (line,) = result.stderr.splitlines()
    return line


def start(*arguments, **streams):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, **streams)


def scene(index, size):
    """A texture that drifts by one pixel per picture."""
    y, x = np.mgrid[: size[1], index : index + size[0]]
    waves = [np.sin(x / 5 + np.sin(y / 7) * 2), np.cos(y / 4 + x / 23), np.sin((x + y) / 9)]
    return av.VideoFrame.from_ndarray((128 + 100 * np.dstack(waves)).astype(np.uint8), "rgb24")


def add_video(container, encoder="libx264", size=(96, 64), pix_fmt="yuv420p", options=(), **tags):
    quiet = {"x265-params": "log-level=none"} if encoder == "libx265" else {}
    stream = container.add_stream(encoder, RATE, {**quiet, **dict(options)})
    tags |= {"width": size[0], "height": size[1], "pix_fmt": pix_fmt, "thread_count": 1}
    for name, value in tags.items():
        setattr(stream.codec_context, name, value)
    return stream


def write_video(container, stream, stamps, prepare=lambda frame: frame):
    context = stream.codec_context
    size = context.width, context.height
    for index, pts in enumerate(stamps):
        pixels = prepare(scene(index, size).reformat(format=context.pix_fmt))
        pixels.pts, pixels.time_base = pts, Fraction(1, RATE)
        container.mux(stream.encode(pixels))
    container.mux(stream.encode(None))


def write_tone(container, stream, seconds, first=0):
    wave = 4000 * np.sin(np.arange(int(seconds * SAMPLE_RATE)) / 20)
    frame = av.AudioFrame.from_ndarray(wave.astype(np.int16)[None], "s16", "mono")
    frame.sample_rate, frame.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
    frame.pts = int(first * SAMPLE_RATE)
    container.mux(stream.encode(frame) + stream.encode(None))


def make_clip(path, encoder="libx264", *, count=12, stamps=None, audio=None, muxer=None, **video):
    stamps = stamps or range(RATE, RATE + count)
    with av.open(f"file:{path}", "w", container_options=muxer) as container:
        stream = add_video(container, encoder, **video)
        sound = audio and container.add_stream(audio, SAMPLE_RATE, layout="mono")
        write_video(container, stream, stamps)
        if sound:
            write_tone(container, sound, len(stamps) / RATE, stamps[0] / RATE)
    return path


def frames(path, **where):
    with av.open(f"file:{path}") as container:
        return list(container.decode(**where or {"video": 0}))


def packets(path, **where):
    """(seconds, bytes) of each packet."""
    with av.open(f"file:{path}") as container:
        return [
            (None if packet.pts is None else float(packet.pts * packet.time_base), bytes(packet))
            for packet in container.demux(**where or {"video": 0})
            if packet.size
        ]


def times(path):
    return [frame.time for frame in frames(path)]


def samples(frame):
    """The bytes of every plane, without padding."""
    width = (frame.format.components[0].bits + 7) // 8
    return b"".join(
        np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width * width].tobytes()
        for plane in frame.planes
    )


def same_pictures(first, second):
    return [samples(frame) for frame in first] == [samples(frame) for frame in second]
