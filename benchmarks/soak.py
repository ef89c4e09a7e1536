"""Long runs that look for crashes, hangs and leaks. Linux and macOS only.

python benchmarks/soak.py cases                        ten thousand randomly damaged clips
python benchmarks/soak.py cases --first 77 --count 1   one of them again
python benchmarks/soak.py memory                       ten minutes of damaged video
"""

from __future__ import annotations

import faulthandler
import logging
import multiprocessing
import os
import random
import resource
import sys
import traceback
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import click
import numpy as np
import psutil

from fse_codec.errors import FseError
from fse_codec.evaluation.damage import Damage, Kind, damage_file
from fse_codec.ffmpeg.heap import share_one_heap
from fse_codec.ffmpeg.versions import LENIENT_METADATA
from fse_codec.jobs.job import Job
from fse_codec.writing.encoders import Encoding

SAMPLES = Path(__file__).parent.parent / "samples"
RATE, PICTURES, WIDTH, HEIGHT = 25, 14, 144, 88
FULL_SIZE_EVERY = 50  # Cases. The others use small encodings of the same films.
FULL_SIZE_BYTES = 188 * 700  # The start of a sample.
X265 = "log-level=none:pools=1:frame-threads=1:ctu=16:keyint=8:bframes=2"
SMALL_CLIPS = {
    "h264.ts": ("libx264", "yuv420p", {"x264-params": "slices=3:keyint=8:bframes=2"}),
    "h264.mp4": ("libx264", "yuv420p", {"x264-params": "slice-max-mbs=7:cabac=0:bframes=0"}),
    "h264_interlaced.ts": ("libx264", "yuv420p", {"x264-params": "tff=1:slices=2:keyint=8"}),
    "h264_422_10bit.mkv": ("libx264", "yuv422p10le", {"x264-params": "slices=2:keyint=8"}),
    "h264_raw.h264": ("libx264", "yuv420p", {"x264-params": "slices=2:keyint=8"}),
    "hevc.ts": ("libx265", "yuv420p", {"x265-params": X265}),
    "hevc_slices.mp4": ("libx265", "yuv420p", {"x265-params": X265 + ":slices=2"}),
    "hevc_raw.hevc": ("libx265", "yuv420p", {"x265-params": X265 + ":wpp=0"}),
    "mpeg2.ts": ("mpeg2video", "yuv420p", {"g": "8", "bf": "2"}),
    "mpeg4.avi": ("mpeg4", "yuv420p", {"g": "8", "ps": "200"}),
    "mjpeg.mkv": ("mjpeg", "yuvj420p", {}),
    "vp8.webm": ("libvpx", "yuv420p", {"g": "8"}),
    "vp9.webm": ("libvpx-vp9", "yuv420p", {"g": "8", "cpu-used": "8"}),
}
AUDIO = {"h264.ts": "aac", "hevc.ts": "ac3", "mpeg2.ts": "mp2", "mpeg4.avi": "pcm_alaw"}
SAMPLE_RATE = 48_000
QUICK_ENCODING = Encoding(options={"preset": "ultrafast"})
MEGABYTE = 1 << 20


def clean_samples() -> list[Path]:
    return sorted(path for path in SAMPLES.glob("*.ts") if "damaged" not in path.name)


def make_small_clips(folder: Path) -> list[Path]:
    films = []
    for sample in clean_samples():
        with av.open(str(sample)) as film:
            frames = islice(film.decode(video=0), PICTURES)
            films.append([frame.reformat(WIDTH, HEIGHT).to_ndarray() for frame in frames])
    for number, (name, (encoder, pixel_format, options)) in enumerate(SMALL_CLIPS.items()):
        # Without bitexact, Matroska holds random identifiers and a seed could not be replayed.
        with av.open(str(folder / name), "w", container_options={"fflags": "+bitexact"}) as output:
            stream = output.add_stream(encoder, RATE, options)
            context = stream.codec_context
            context.width, context.height, context.pix_fmt = WIDTH, HEIGHT, pixel_format
            context.thread_count = 1
            if name in AUDIO:
                _add_tone(output, AUDIO[name])
            for index, pixels in enumerate(films[number % len(films)]):
                frame = av.VideoFrame.from_ndarray(pixels, "yuv420p")
                frame.pts, frame.time_base = index, Fraction(1, RATE)
                output.mux(stream.encode(frame))
            output.mux(stream.encode(None))
    return [folder / name for name in SMALL_CLIPS]


def _add_tone(output: av.container.OutputContainer, encoder: str) -> None:
    stream = output.add_stream(encoder, SAMPLE_RATE, layout="mono")
    wave = 4000 * np.sin(np.arange(SAMPLE_RATE * PICTURES // RATE) / 20)
    frame = av.AudioFrame.from_ndarray(wave.astype(np.int16)[None], "s16", "mono")
    frame.sample_rate, frame.pts, frame.time_base = SAMPLE_RATE, 0, Fraction(1, SAMPLE_RATE)
    output.mux(stream.encode(frame) + stream.encode(None))


def mangle(data: bytes, rng: random.Random) -> bytes:
    """Damage that respects no structure: headers and indexes are hit too."""
    mangled = bytearray(data)
    for _ in range(rng.choice([1, 2, 5, 20])):
        at, size = rng.randrange(len(mangled) + 1), rng.choice([1, 4, 188, 500])
        replacements = [b"", bytes(size), rng.randbytes(size), mangled[at : at + size] * 2]
        mangled[at : at + size] = rng.choice(replacements)
    if rng.random() < 0.2:
        cut = rng.randrange(len(mangled) + 1)
        return bytes(rng.choice([mangled[:cut], mangled[cut:]]))
    return bytes(mangled)


def make_case(seed: int, clips: list[Path], folder: Path) -> Path:
    rng = random.Random(seed)
    clip = rng.choice(clips)
    if seed % FULL_SIZE_EVERY == 0:
        clip = folder / "sample.ts"
        clip.write_bytes(rng.choice(clean_samples()).read_bytes()[:FULL_SIZE_BYTES])
    kinds = [Kind.PICTURES, Kind.BITS, None, None]
    kinds += [Kind.SLICES] * clip.name.startswith(("h264", "hevc", "mpeg2", "sample"))
    kinds += [Kind.DATAGRAMS] * 2 * (clip.suffix == ".ts")
    damaged = folder / f"case-{seed}-{clip.name}"
    if kind := rng.choice(kinds):
        rate, burst = rng.choice([0.05, 0.2, 0.5]), rng.choice([None, 3])
        damage_file(clip, damaged, Damage(kind, rate, burst, seed, rng.choice([0, 1, 1])))
    else:
        damaged.write_bytes(mangle(clip.read_bytes(), rng))
    return damaged


def run_case(seed: int, clips: list[Path], folder: Path) -> str:
    """Returns "clean", "damaged" or "refused". Any exception is a fault."""
    damaged = make_case(seed, clips, folder)
    rng = random.Random(f"settings {seed}")
    extension = rng.choice([None, ".y4m", ".y4m", ".mkv", ".mp4"])
    output = folder / f"output{extension}"
    job = Job(
        str(damaged),
        extension and str(output),
        preset=rng.choice(["fast", "balanced", "balanced", "best"]),
        overwrite=True,
        show_mask=rng.random() < 0.2,
        encoding=Encoding() if extension == ".y4m" else QUICK_ENCODING,
    )
    try:
        report = job.run()
    except FseError as error:
        if isinstance(error, OSError):
            raise  # The disk is fine, so the writer tripped over the damage.
        damaged.unlink()
        return "refused"
    if extension:
        with av.open(str(output), **LENIENT_METADATA) as written:
            count = sum(1 for packet in written.demux(video=0) if packet.size)
        assert count == report.counts.total(), f"{count} pictures written: {report.summary()}"
    damaged.unlink()
    return "damaged" if report.damaged else "clean"


def _work(
    seeds: range, clips: list[Path], folder: Path, seconds: int, megabytes: int, results: Connection
) -> None:
    """Runs in a process of its own, which ends if a case breaks a cap."""
    warnings.simplefilter("ignore")
    logging.disable()
    faulthandler.enable()
    # A backstop only: it also counts memory that is reserved and never touched.
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_DATA, (4 * megabytes * MEGABYTE,) * 2)
    for seed in seeds:
        faulthandler.dump_traceback_later(seconds, exit=True)
        try:
            outcome = run_case(seed, clips, folder)
        except Exception:
            outcome = traceback.format_exc()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak //= MEGABYTE if sys.platform == "darwin" else 1024
        if peak > megabytes:
            results.send((f"used {peak} MB", peak))
            return
        results.send((outcome, peak))


def _supervise(
    seeds: range, clips: list[Path], folder: Path, seconds: int, megabytes: int
) -> tuple[Counter[str], int]:
    context, outcomes, peak = multiprocessing.get_context("spawn"), Counter[str](), 0
    folder.mkdir()
    while seeds:
        results, sender = context.Pipe(duplex=False)
        worker = context.Process(
            target=_work, args=(seeds, clips, folder, seconds, megabytes, sender)
        )
        worker.start()
        sender.close()
        alive = True
        while seeds and alive:
            try:
                outcome, used = results.recv()
            except EOFError:
                outcome, used, alive = f"crashed, or took over {seconds} s", 0, False
            peak, alive = max(peak, used), alive and used <= megabytes
            if outcome not in ("clean", "damaged", "refused"):
                click.echo(f"case {seeds[0]}: {outcome}")
                outcome = "FAILED"
            outcomes[outcome] += 1
            seeds = seeds[1:]
        worker.join()
    return outcomes, peak


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command(context_settings={"show_default": True})
@click.option("--count", default=10_000)
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", default=os.cpu_count() or 1)
@click.option("--seconds", default=20, help="The time cap for one case.")
@click.option("--megabytes", default=1024, help="The cap on a worker's resident memory.")
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for failing clips.")
def cases(
    count: int, first: int, jobs: int, seconds: int, megabytes: int, keep: Path | None
) -> None:
    """Decode randomly damaged clips; fail on a crash, a hang, a traceback or a lost picture."""
    with TemporaryDirectory() as scratch, ThreadPoolExecutor(jobs) as supervisors:
        folder = keep or Path(scratch)
        folder.mkdir(exist_ok=not keep)
        clips = make_small_clips(folder)
        _compile_kernels(folder)
        runs = [
            supervisors.submit(
                _supervise,
                range(first + job, first + count, jobs),
                clips,
                folder / str(job),
                seconds,
                megabytes,
            )
            for job in range(jobs)
        ]
        outcomes, peaks = zip(*(run.result() for run in runs), strict=True)
    total = sum(outcomes, Counter[str]())
    tally = ", ".join(f"{total[name]} {name}" for name in ("damaged", "clean", "refused", "FAILED"))
    click.echo(f"{count} cases: {tally}; peak memory {max(peaks)} MB")
    sys.exit(bool(total["FAILED"]))


def _compile_kernels(folder: Path) -> None:
    """Fill Numba's cache, so that compiling does not count against a cap."""
    Job(str(SAMPLES / "bunny_h264_damaged.ts"), str(folder / "warm-up.y4m")).run()


def loop_clip(clip: Path, path: Path, minutes: float) -> None:
    """`clip` again and again with rising timestamps, without encoding it anew."""
    with av.open(str(clip)) as source:
        video = source.streams.video[0]
        length = sum(1 for packet in source.demux(video) if packet.size) * Fraction(1, RATE)
        with av.open(str(path), "w") as output:
            copies = [output.add_stream_from_template(s, opaque=True) for s in source.streams]
            for repeat in range(max(1, round(60 * minutes / length))):
                with av.open(str(clip)) as again:
                    for packet in filter(lambda packet: packet.size, again.demux()):
                        shift = round(repeat * length / packet.time_base)
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = copies[packet.stream.index]
                        output.mux(packet)


def memory_profile(clip: Path, minutes: float, rate: float, folder: Path) -> list[float]:
    """The most megabytes resident in each tenth of a long, damaged decode."""
    long, damaged = folder / "long.ts", folder / "long_damaged.ts"
    loop_clip(clip, long, minutes)
    damage_file(long, damaged, Damage(Kind.DATAGRAMS, rate))
    process, tenths = psutil.Process(), [0.0] * 10

    def sample(share: float | None) -> None:
        tenth = min(9, int(10 * (share or 0)))
        tenths[tenth] = max(tenths[tenth], process.memory_info().rss / MEGABYTE)

    encoding = Encoding(options=QUICK_ENCODING.options, format="mpegts")
    report = Job(str(damaged), os.devnull, encoding=encoding).run(progress=sample)
    click.echo(report.summary())
    return tenths


@main.command(context_settings={"show_default": True})
@click.option(
    "--clip", type=click.Path(exists=True, path_type=Path), default=SAMPLES / "bunny_h264.ts"
)
@click.option("--minutes", default=10.0)
@click.option("--rate", default=0.005, help="The share of datagrams that are lost.")
@click.option("--megabytes", default=20, help="The growth allowed from the first to the last half.")
def memory(clip: Path, minutes: float, rate: float, megabytes: int) -> None:
    """Decode a long damaged stream; fail if memory grows."""
    share_one_heap()  # As the command does.
    with TemporaryDirectory() as scratch:
        tenths = memory_profile(clip, minutes, rate, Path(scratch))
    growth = max(tenths[5:]) - max(tenths[:5])
    click.echo(
        f"MB by tenth: {' '.join(f'{used:.0f}' for used in tenths)}; growth {growth:+.1f} MB"
    )
    sys.exit(growth > megabytes)


if __name__ == "__main__":
    main()
