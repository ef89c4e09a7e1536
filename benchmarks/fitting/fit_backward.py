"""Fit the weights of the backward repair (fse_codec/concealment/fitted/backward.npz).

    python benchmarks/fitting/fit_backward.py FOLDER

FOLDER comes from damaged_runs.py. Each step of the repair builds on the one before, so the fit
goes in rounds: the first follows a rule of thumb, and each later one the weights of the last.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np
from run_variants import Run, decoded_runs, variants
from tqdm import tqdm
from training import Example, fit, save

from fse_codec.concealment.backward.estimates import (
    COUNT,
    KEEP,
    LANE,
    REPLACES,
)
from fse_codec.concealment.backward.run import steps
from fse_codec.concealment.backward.step import Step
from fse_codec.concealment.grids import dilate
from fse_codec.concealment.images import INNER, PAD
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.lanes import LANES

MEASURED = 0.6  # Share of the steps that do not begin at a clean picture.
SAMPLED = 0.06  # Share of their cells.
Policy = Callable[[Step], np.ndarray]


def rule_of_thumb(step: Step) -> np.ndarray:
    """Half of a clean picture, unless it differs grossly."""
    seen = step.evidence.values[:, step.evidence.names.index("variance_around/later_seen")]
    shares = np.zeros((len(seen), 2, LANES), np.float32)
    shares[..., LANE["later_halfway"]] = 0.5 * (seen < 4.5)[:, None]
    shares[..., KEEP] = 1 - shares.sum(axis=2)
    return step.on_grid(shares)


def measure(step: Step, truth: np.ndarray, rng: np.random.Generator) -> Example:
    """For some cells, the products of the estimates' fine and coarse errors."""
    node = step.node
    chosen = rng.random(node.cells.sum()) < SAMPLED
    rows, columns = np.argwhere(node.cells)[chosen].T

    def in_cells(image: np.ndarray) -> np.ndarray:
        cells = image[INNER].reshape(node.shape[0], CELL, -1, CELL)
        return cells[rows, :, columns].reshape(len(rows), CELL**2)

    own_error, errors = node.decoded[0] - np.pad(truth, PAD, "edge"), []
    near = np.zeros(node.shape, bool)
    near[rows, columns] = True
    near = dilate(near, 1)
    for lane in range(COUNT):
        weights = np.zeros((*node.shape, LANES), np.float32)
        weights[..., lane] = near * (step.usable[..., 0] if REPLACES[lane] else 1)
        weights[..., KEEP] = 1 - weights[..., lane] * (lane != KEEP)
        error = own_error + step.render(0, [weights])[0]
        coarse = in_cells(step.coarse_part(error))
        errors.append((in_cells(error) - coarse, coarse))
    errors = np.array(errors).transpose(2, 1, 0, 3).reshape(len(rows), 2 * COUNT, CELL**2)
    products = errors @ errors.transpose(0, 2, 1) / np.float32(CELL**2)
    return step.evidence._replace(values=step.evidence.values[chosen]), products


def examples_of(run: Run, policy: Policy, rng: np.random.Generator) -> tuple[list[Example], float]:
    """And the gain in dB that the present weights give on the run."""
    examples, errors = [], []
    for step in islice(steps(run.links, run.beyond), run.most_steps):
        if step.crosses_cut:
            continue
        node, truth = step.node, run.truths[int(step.node.time)]
        if step.later.link.is_clean or rng.random() < MEASURED:
            examples.append(measure(step, truth, rng))
        correction = step.apply(policy(step))[0]
        error = node.decoded[0][INNER] - truth
        errors.append((np.mean(error**2), np.mean((error + correction[INNER]) ** 2)))
    before, after = np.mean(errors or [(0, 0)], axis=0) + 1
    # As in a PSNR, an error counts relative to those around it.
    scale = np.float32((max(before, after) + 6) ** -0.85)
    return [(evidence, p * scale) for evidence, p in examples], 10 * np.log10(before / after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    paths, rng = sorted(parser.parse_args().folder.glob("*-*.ts")), np.random.default_rng(0)
    examples: list[Example] = []
    for policy in (rule_of_thumb, Step.weigh, Step.weigh):
        examples, gains = examples[len(examples) // 2 :], []
        for path in tqdm(paths, mininterval=20):
            source = np.load(path.with_name(f"{path.stem.split('-')[0]}.npy"))
            for run in (v for whole in decoded_runs(path, source) for v in variants(whole, rng)):
                found, gain = examples_of(run, policy, rng)
                examples += found
                gains.append(gain)
        print(f"{policy.__name__} gained {np.mean(gains):.2f} dB")
        evidence, products = zip(*examples, strict=True)
        values = np.concatenate([part.values for part in evidence])
        layers = fit(values, np.concatenate(products), (COUNT, COUNT), epochs=12, decay=0.3)
        save("backward", evidence[0].names, layers)


if __name__ == "__main__":
    main()
