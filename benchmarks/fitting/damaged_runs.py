"""Write the damaged streams that fit_backward.py fits on, each beside its source's luma.

python benchmarks/fitting/damaged_runs.py CLIP... --out FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path

import av
import numpy as np
from material import Clip, film, read_clip
from stage import close_up, stage, with_flashes
from tqdm import trange
from training import arguments

from fse_codec.evaluation.damage import Damage, Kind, damage_file

sys.path.append(str(Path(__file__).parent.parent))
from streams import Coding, write

SIZE, COUNT, STREAMS_PER_RUN = (256, 384), 32, 3
CUT_SHARE = 0.15
TS_PACKET = 188
STAGED_RUNS, CLOSE_UPS, FLASHED_RUNS = 180, 60, 30
# The codec, its parameters, the choice of B-pictures, the damage, and how many hits a stream gets.
KINDS = [
    ("h264", "slice-max-mbs=40", (0,), Kind.SLICES, 12),
    ("h264", "slices=4", (0, 2, 3), Kind.SLICES, 6),
    ("h264", "slices=1", (0, 0, 2), Kind.PICTURES, 2),
    ("h264", "slices=1", (0, 2, 2), Kind.DATAGRAMS, 2),
    ("h264", "slices=4", (0, 0, 2), Kind.BITS, 6),
    ("h264", "slices=4:intra-refresh=1", (0,), Kind.SLICES, 3),
    ("hevc", "slices=4:ctu=32", (0, 2, 2), Kind.SLICES, 5),
    ("hevc", "slices=1", (0, 0, 2), Kind.PICTURES, 2),
    ("hevc", "slices=1", (0, 2, 3), Kind.DATAGRAMS, 2),
    ("mpeg2video", "", (0, 2, 2), Kind.SLICES, 20),
    ("mpeg2video", "", (0, 2, 2), Kind.DATAGRAMS, 3),
]


def draw_run(clips: list[Clip], number: int, rng: np.random.Generator) -> list[av.VideoFrame]:
    """Now and then with a scene cut, which must not be repaired across."""
    clip = clips[number % len(clips)]
    if rng.random() >= CUT_SHARE:
        return film(clip, COUNT, SIZE, rng)
    cut = int(rng.integers(6, COUNT - 4))
    return film(clip, cut, SIZE, rng) + film(
        clips[rng.integers(len(clips))], COUNT - cut, SIZE, rng
    )


def frames_of_run(
    clips: list[Clip], run: int, filmed: int, rng: np.random.Generator
) -> list[av.VideoFrame]:
    if run < filmed:
        return draw_run(clips, run, rng)
    if run < filmed + STAGED_RUNS:
        return stage(COUNT, SIZE, rng)
    if run < filmed + STAGED_RUNS + CLOSE_UPS:
        return close_up(COUNT, SIZE, rng)
    return with_flashes(draw_run(clips, run, rng), rng)


def write_damaged(
    frames: list[av.VideoFrame], number: int, path: Path, rng: np.random.Generator
) -> None:
    codec, params, b_pictures, kind, hits = KINDS[number % len(KINDS)]
    params += f":qp={rng.integers(21, 31)}"
    coding = Coding(codec, params, int(rng.choice(b_pictures)), int(rng.choice([13, 24, 27])))
    clean = write(frames, coding, path.with_name("clean.ts"))
    units = damage_file(clean, path, Damage(kind, 0.01), overwrite=True)["units"]
    rate = min(hits * rng.uniform(0.5, 1.3) / units, 0.2)
    while not damage_file(
        clean, path, Damage(kind, rate, seed=int(rng.integers(1 << 30))), overwrite=True
    )["hits"]:
        continue
    clean.unlink()


def write_with_bad_start(lumas: np.ndarray, path: Path, rng: np.random.Generator) -> None:
    """A packet of the first picture is lost, which has no reference to be concealed from."""
    grey = np.full((SIZE[0] // 2, SIZE[1]), 128, np.uint8)
    frames = [av.VideoFrame.from_ndarray(np.vstack([luma, grey]), "yuv420p") for luma in lumas]
    codec, params, b_pictures, *_ = KINDS[rng.integers(len(KINDS))]
    coding = Coding(codec, params, int(rng.choice(b_pictures)), int(rng.choice([13, 24, 27])))
    with av.open(write(frames, coding, path)) as container:
        first = next(container.demux(video=0))
        lost = (first.pos + int(first.size * rng.uniform(0.4, 0.95))) // TS_PACKET * TS_PACKET
    data = path.read_bytes()
    path.write_bytes(data[:lost] + data[lost + TS_PACKET :])


def main() -> None:
    parser = arguments(__doc__.splitlines()[0], runs=160)
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    clips = [read_clip(path) for path in args.clips]
    for run in trange(args.runs + STAGED_RUNS + CLOSE_UPS + FLASHED_RUNS, mininterval=20):
        rng = np.random.default_rng(run)
        frames = frames_of_run(clips, run, args.runs, rng)
        np.save(args.out / f"{run:03}.npy", [frame.to_ndarray()[: SIZE[0]] for frame in frames])
        for number in range(run * STREAMS_PER_RUN, (run + 1) * STREAMS_PER_RUN):
            write_damaged(frames, number, args.out / f"{run:03}-{number % len(KINDS):02}.ts", rng)
        if run % 4 == 0:
            luma = np.load(args.out / f"{run:03}.npy")
            write_with_bad_start(
                luma, args.out / f"{run:03}-{len(KINDS)}.ts", np.random.default_rng([run, 1])
            )


if __name__ == "__main__":
    main()
