"""Fit the judgement of doubted pixels: garbage, drift or readings in fse_codec/concealment/fitted.

Real streams are damaged and decoded. Wherever the decoder asks for a judgement, the decoded pixels
and an estimate are measured against the undamaged picture. Judgements feed back into later
pictures, so the second half of the runs is decoded with the coefficients from the first.
"""

from __future__ import annotations

from dataclasses import replace
from unittest import mock

import av
import numpy as np
from material import decode, encode, film, read_clip
from tqdm import trange
from training import Example, arguments, fit_and_save

import fse_codec
from fse_codec.bitstream.nal import Framing, split_annex_b
from fse_codec.concealment import review
from fse_codec.concealment.conceal import conceal
from fse_codec.concealment.doubt import Doubt, gather_evidence
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import CELL, PRESETS

SIZE, COUNT, CELLS_PER_PICTURE = (288, 448), 14, 200


def damage(
    cause: str, packets: list[av.Packet], rng: np.random.Generator
) -> list[tuple[bytes, bool]]:
    """Each packet's bytes, and whether it is known to be incomplete."""
    damaged, hit = [], rng.integers(1, 7)
    for index, packet in enumerate(packets):
        units, incomplete = split_annex_b(bytes(packet)), False
        which = rng.integers(len(units))
        if cause == "garbage" and index and rng.random() < 0.5 and len(units[which]) > 30:
            unit = bytearray(units[which])
            unit[rng.integers(12, len(unit) - 2)] ^= 1 << rng.integers(8)
            units[which] = bytes(unit)
        elif cause != "garbage" and index == hit:
            incomplete = len(units) == 1 and len(units[0]) > 60 and rng.random() < 0.5
            units[which] = (
                units[which][: rng.integers(20, len(units[which]))] if incomplete else b""
            )
        if any(units):
            damaged.append((Framing().join(filter(None, units)), incomplete))
    return damaged


def measure(
    picture: Planes,
    lost: np.ndarray,
    doubt: Doubt,
    references: list[Planes],
    truth: np.ndarray,
    rng: np.random.Generator,
) -> Example:
    cells, evidence, shrink = gather_evidence(
        picture, lost, doubt, references, rng.choice([50_000, 150_000])
    )
    estimate = Planes((picture.samples[0].copy(),), 8, picture.time)
    others = [replace(other, samples=other.samples[:1]) for other in references]
    conceal(estimate, lost | doubt.cells(), others, replace(PRESETS["fast"], extrapolates=False))
    errors = np.float32([p.samples[0] for p in (picture, estimate, *doubt.readings)]) - truth
    errors *= ~lost.repeat(CELL, 0).repeat(CELL, 1)
    side = CELL * shrink
    errors = errors.reshape(len(errors), len(cells), side, -1, side).transpose(1, 3, 0, 2, 4)[cells]
    chosen = rng.permutation(len(errors))[:CELLS_PER_PICTURE]
    errors = errors[chosen].reshape(len(chosen), -1, side**2)
    evidence = evidence._replace(values=evidence.values[chosen])
    return evidence, errors @ errors.transpose(0, 2, 1) / side**2


def collect(
    cause: str, frames: list[av.VideoFrame], fitted: bool, rng: np.random.Generator
) -> list[Example]:
    codec, step = ("h264", 2) if cause == "garbage" else ("hevc", 1)
    slices = rng.choice(["slices=1", "slices=4:ctu=32" if codec == "hevc" else "slices=4"])
    packets = encode(
        frames, codec, f"qp={rng.integers(21, 32)}:bframes={rng.choice([0, 0, 2])}:{slices}"
    )
    truth = [frame.to_ndarray()[: SIZE[0]] for frame in decode(packets, codec)]
    examples, judge = [], review.judge

    def record(
        picture: Planes, lost: np.ndarray, doubt: Doubt, references: list[Planes]
    ) -> np.ndarray:
        if doubt.judgement == cause and (doubt.cells() & ~lost).any():
            index = min(round(picture.time / step) - 1, COUNT - 1)
            examples.append(measure(picture, lost, doubt, references, truth[index], rng))
        if fitted or doubt.judgement != cause:
            return judge(picture, lost, doubt, references)
        weights = np.zeros((*lost.shape, 2 + len(doubt.readings)), np.float32)
        weights[..., 1] = rng.random(lost.shape) < 0.001  # Keeps the doubt alive.
        return weights

    settings = {"balanced": replace(PRESETS["balanced"], rereads=cause == "readings")}
    with mock.patch.object(review, "judge", record), mock.patch.dict(PRESETS, settings):
        for _ in range(2):
            decoder = fse_codec.Decoder(codec)
            for data, incomplete in damage(cause, packets, rng):
                decoder.decode(data, incomplete=incomplete)
    return examples


def main() -> None:
    parser = arguments(__doc__.splitlines()[0], runs=240)
    parser.add_argument("--cause", choices=("garbage", "drift", "readings"), required=True)
    args = parser.parse_args()
    rng, clips, examples = np.random.default_rng(0), [read_clip(path) for path in args.clips], []
    for fitted in (False, True):
        for run in trange(args.runs // 2, mininterval=20):
            examples += collect(
                args.cause, film(clips[run % len(clips)], COUNT, SIZE, rng), fitted, rng
            )
        fit_and_save(args.cause, examples, epochs=10, decay=0.5)


if __name__ == "__main__":
    main()
