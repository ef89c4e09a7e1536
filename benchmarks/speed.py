"""Time and peak memory beside plain PyAV with frame threads, and the pauses of live input.

python benchmarks/speed.py CLIP_1080P
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from threading import Thread
from typing import BinaryIO

import av
from streams import RATE, Coding, excerpt, plain_frames, write

import fse_codec
from fse_codec.evaluation.damage import Damage, Kind, damage_file

PICTURES, REPEATS = 160, 5
H264, HEVC = Coding("h264", "qp=22:slices=17", 2), Coding("hevc", "", 2)
SLICES, DATAGRAMS = Damage(Kind.SLICES, 0.02), Damage(Kind.DATAGRAMS, 0.005)


@dataclass(frozen=True)
class Case:
    name: str
    coding: Coding
    damage: Damage | None = None
    presets: tuple[str, ...] = ("balanced",)
    piped: bool = False


CASES = [
    Case("H.264, clean", H264),
    Case("H.264, clean, a single key frame", replace(H264, group=250)),
    Case("HEVC, clean, open groups", HEVC),
    Case("H.264, 2% of slices lost", H264, SLICES, ("fast", "balanced", "best")),
    Case("HEVC, 0.5% of datagrams lost", HEVC, DATAGRAMS, ("fast", "balanced")),
    Case("H.264, 0.5% of datagrams lost, from a pipe", H264, DATAGRAMS, piped=True),
]
CAMERAS = [
    Case("H.264", Coding("h264", "qp=22"), DATAGRAMS),
    Case("HEVC", Coding("hevc"), DATAGRAMS),
]


@contextmanager
def opened(path: Path, piped: bool) -> Iterator[Path | BinaryIO]:
    if not piped:
        yield path
        return
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as sender:
        yield sender.stdout


def count(items: Iterable[object]) -> int:
    return sum(1 for _ in items)


def megabytes() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}"


def race(path: Path, preset: str, piped: bool) -> str:
    def ours() -> float:
        start = time.perf_counter()
        with opened(path, piped) as source, fse_codec.open(source, preset=preset) as video:
            count(video)
        return time.perf_counter() - start

    def theirs() -> float:
        start = time.perf_counter()
        with opened(path, piped) as source:
            count(plain_frames(source, "AUTO"))
        return time.perf_counter() - start

    ours()  # Loads the kernels.
    peak = megabytes()
    pairs = [(ours(), theirs()) for _ in range(REPEATS)]
    rates = [f"{PICTURES / median(times):.0f}" for times in zip(*pairs, strict=True)]
    return f"{' | '.join(rates)} | {median(a / b for a, b in pairs):.2f} | {peak}"


def peak_of_repeats(path: Path, repeats: int) -> str:
    longer = path.with_suffix(".long.ts")
    longer.write_bytes(path.read_bytes() * repeats)
    with fse_codec.open(longer) as video:
        count(video)
    longer.unlink()
    return megabytes()


def send_in_real_time(path: Path, descriptor: int) -> None:
    with av.open(path) as container:
        starts = [packet.pos for packet in container.demux(video=0) if packet.pos is not None]
    data, begin = path.read_bytes(), time.perf_counter()
    with os.fdopen(descriptor, "wb") as pipe:
        for index, span in enumerate(zip([0, *starts[1:]], [*starts[1:], None], strict=True)):
            time.sleep(max(begin + index / RATE - time.perf_counter(), 0))
            pipe.write(data[slice(*span)])
            pipe.flush()


def pauses(path: Path) -> str:
    """Milliseconds from the picture before a concealed or synthesised one to that one."""
    with fse_codec.open(path) as video:
        count(video)  # Loads the kernels.
    reading, writing = os.pipe()
    Thread(target=send_in_real_time, args=(path, writing)).start()
    waits, last = [], None
    with os.fdopen(reading, "rb") as pipe, fse_codec.open(pipe) as video:
        for picture in video:
            now = time.perf_counter()
            if last and picture.status in ("concealed", "synthesized"):
                waits.append(1000 * (now - last))
            last = now
    return f"{median(waits):.0f} | {max(waits):.0f}"


def prepare(clip: Path, case: Case, folder: Path) -> Path:
    coding = case.coding
    clean = folder / f"{coding.codec}-{coding.b_pictures}-{coding.group}.ts"
    if not clean.exists():
        frames = excerpt(clip, PICTURES, 1920)
        write(list(islice(cycle(frames + frames[-2:0:-1]), PICTURES)), coding, clean)
    damaged = clean.with_suffix(f".{case.damage.kind}.ts") if case.damage else clean
    if case.damage and not damaged.exists():
        damage_file(clean, damaged, case.damage)
    return damaged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the streams for next time")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    # A process per measurement, so that each has its own peak.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with TemporaryDirectory() as scratch, pool:

        def row(label: str, measure, case: Case, *more: object) -> None:
            folder = arguments.keep or Path(scratch)
            path = pool.submit(prepare, arguments.clip, case, folder).result()
            print(f"| {label} | {pool.submit(measure, path, *more).result()} |", flush=True)

        print("| stream | preset | ours, fps | PyAV, fps | time ratio | peak MB |")
        for case in CASES:
            for preset in case.presets:
                row(f"{case.name} | `{preset}`", race, case, preset, case.piped)
        print("\n| ten times as long | peak MB |")
        for case in CASES[3:5]:
            row(case.name, peak_of_repeats, case, 10)
        print("\n| live | median pause, ms | worst |")
        for case in CAMERAS:
            row(case.name, pauses, case)


if __name__ == "__main__":
    main()
