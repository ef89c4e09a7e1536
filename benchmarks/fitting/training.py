"""Fits a small network so that a blend of estimates has the least squared error."""

from __future__ import annotations

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np

from fse_codec.concealment import network
from fse_codec.concealment.network import Evidence
from fse_codec.extrapolation.lanes import LANES

HIDDEN = (64, 32)
BATCH = 512
Example = tuple[Evidence, np.ndarray]
"""For some cells of one picture: the evidence, and the products of the estimates' errors."""


def arguments(description: str, runs: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument(
        "--runs", type=int, default=runs, help="how many runs to cut from the clips"
    )
    return parser


def fit_and_save(name: str, examples: list[Example], epochs: int, decay: float = 0.1) -> None:
    evidence, products = zip(*examples, strict=True)
    # As in a PSNR, an error counts relative to how hard its picture is.
    hardness = [np.diagonal(p, axis1=1, axis2=2).mean(axis=0).min() + 5 for p in products]
    scaled = [p * np.float32(h**-0.7) for p, h in zip(products, hardness, strict=True)]
    values = np.concatenate([part.values for part in evidence])
    counts = (products[0].shape[1],)
    save(name, evidence[0].names, fit(values, np.concatenate(scaled), counts, epochs, decay))


def save(name: str, features: tuple[str, ...], layers: list[np.ndarray]) -> None:
    np.savez_compressed(
        str(network.FOLDER / f"{name}.npz"),
        version=network.FORMAT_VERSION,
        features=features,
        **{f"layer{index}": layer for index, layer in enumerate(layers)},
    )
    network.load_layers.cache_clear()


def fit(
    evidence: np.ndarray,
    products: np.ndarray,
    counts: tuple[int, ...],
    epochs: int,
    decay: float,
) -> list[np.ndarray]:
    """AdamW, with the gradients written out.

    The result is a sum of blends, which have `counts` estimates and 16 outputs each.
    """
    rng = np.random.default_rng(0)
    mean, spread = evidence.mean(axis=0), evidence.std(axis=0) + 0.05
    evidence = (evidence - mean) / spread
    sizes = (evidence.shape[1], *HIDDEN, LANES * len(counts))
    used = np.arange(LANES) < np.array(counts)[:, None]
    layers = [rng.normal(0, n**-0.5, (n + 1, m)).astype(np.float32) for n, m in pairwise(sizes)]
    layers[-1] *= 0.1
    moments = [[np.zeros_like(layer), np.zeros_like(layer)] for layer in layers]
    steps = epochs * len(evidence) // BATCH
    for step in range(steps):
        batch = rng.integers(len(evidence), size=BATCH)
        values = [evidence[batch]]
        for layer in layers:
            values.append(values[-1] @ layer[:-1] + layer[-1])
            if layer is not layers[-1]:
                np.maximum(values[-1], 0, out=values[-1])
        logits = values.pop().reshape(BATCH, *used.shape)
        logits = np.where(used, logits, np.float32(-np.inf))
        shares = np.exp(np.maximum(logits - logits.max(axis=2, keepdims=True), -20)) * used
        shares /= shares.sum(axis=2, keepdims=True)
        slope = np.zeros_like(shares)
        slope[:, used] = np.einsum("nij,nj->ni", products[batch], shares[:, used])
        gradient = shares * (slope - np.sum(slope * shares, axis=2, keepdims=True))
        gradient = gradient.reshape(BATCH, -1)
        rate = 2e-3 * min(step / 200, 1) * (1 - step / steps)
        for layer, inputs, (first, second) in zip(
            layers[::-1], values[::-1], moments[::-1], strict=True
        ):
            change = np.vstack([inputs.T @ gradient, gradient.sum(axis=0)])
            gradient = gradient @ layer[:-1].T * (inputs > 0)
            first += 0.1 * (change - first)
            second += 0.005 * (change * change - second)
            layer -= rate * (first / (np.sqrt(second) + 1e-6) + decay * layer)
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return layers
