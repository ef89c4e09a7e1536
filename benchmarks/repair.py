"""Size, time and memory of `fse-codec repair`, on a recording with one group in twenty damaged.

    python benchmarks/repair.py CLIP_720P [--codec hevc] [--keep FOLDER]

Up to ten seconds of the clip are encoded, and repeated to one minute and to ten.
"""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import av
from streams import RATE, Coding, excerpt, write

GROUP, ONE_IN = 25, 20
DATAGRAM = 7 * 188
REPAIR = "from fse_codec.cli import main; main()"
PLAIN_DECODE = """
import sys, av
with av.open(sys.argv[1]) as container:
    container.streams.video[0].thread_type = "AUTO"
    for packet in container.demux(video=0):
        try:
            packet.decode()
        except av.FFmpegError:
            pass
"""
CODINGS = {
    "h264": Coding("h264", "scenecut=0", 3, GROUP),
    "hevc": Coding("hevc", "scenecut=0", 3, GROUP),
    "mpeg2": Coding("mpeg2video", "", 2, GROUP),
}


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(program: str, *arguments: object) -> Cost:
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-c", program, *map(str, arguments)])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("the run failed")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)


def repeat(part: Path, minutes: int, path: Path) -> None:
    with av.open(path, "w") as output:
        copy, offset = None, 0
        while copy is None or offset * copy.time_base < 60 * minutes:
            with av.open(part) as container:
                stream = container.streams.video[0]
                copy = copy or output.add_stream_from_template(stream, opaque=True)
                packets = [packet for packet in container.demux(stream) if packet.size]
                for packet in packets:
                    packet.pts, packet.dts = packet.pts + offset, packet.dts + offset
                    packet.stream = copy
                    output.mux(packet)
                offset += round(len(packets) / RATE / stream.time_base)


def damage(path: Path) -> None:
    """Take one datagram out of every twentieth group, anywhere in it."""
    with av.open(path) as container:
        starts = [packet.pos for packet in container.demux(video=0) if packet.is_keyframe]
    data, chance = bytearray(path.read_bytes()), random.Random(1)
    groups = range(ONE_IN // 2, len(starts) - 1, ONE_IN)
    places = [chance.randrange(starts[n], starts[n + 1] - DATAGRAM, 188) for n in groups]
    for at in reversed(places):
        del data[at : at + DATAGRAM]
    path.write_bytes(data)


def recording(clip: Path, codec: str, minutes: int, folder: Path) -> Path:
    part = folder / f"{clip.stem}-{codec}.ts"
    path = part.with_stem(f"{part.stem}-{minutes}min")
    if not part.exists():
        frames = excerpt(clip, 10 * RATE, 1280)
        write(frames[: len(frames) // GROUP * GROUP], CODINGS[codec], part)
    if not path.exists():
        repeat(part, minutes, path)
        damage(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--codec", choices=CODINGS, default="h264")
    parser.add_argument("--minutes", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--keep", type=Path, help="A folder that keeps the recordings.")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = arguments.keep or Path(scratch), Path(scratch, "repaired.ts")
        print("| minutes | size | time | CPU time | FFmpeg's time | its CPU time | peak memory |")
        print("|---|---|---|---|---|---|---|", flush=True)
        for index, minutes in enumerate(arguments.minutes):
            # A child's peak memory starts at its parent's, so the frames must not be ours.
            with ProcessPoolExecutor(1) as maker:
                made = maker.submit(recording, arguments.clip, arguments.codec, minutes, folder)
            source = made.result()
            for _ in range(1 if index else 2):  # The very first run may have to compile.
                ours = measure(REPAIR, "repair", source, "-qyo", output)
            plain = measure(PLAIN_DECODE, source)
            print(
                f"| {minutes} | {output.stat().st_size / source.stat().st_size - 1:+.1%} "
                f"| {ours.seconds:.1f} s ({ours.seconds / plain.seconds:.1f}x) "
                f"| {ours.cpu_seconds:.1f} s ({ours.cpu_seconds / plain.cpu_seconds:.1f}x) "
                f"| {plain.seconds:.1f} s | {plain.cpu_seconds:.1f} s | {ours.megabytes:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
