"""The small fitted functions that turn evidence into weights. `benchmarks/fitting` makes them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from fse_codec.concealment.scene import Floats
from fse_codec.errors import FseError
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, maximum, splat, splat_at, store

FOLDER = files(__package__) / "fitted"
FORMAT_VERSION = 1


class Evidence(NamedTuple):
    """A network's input: one row per cell, and one named column per feature."""

    names: tuple[str, ...]
    values: Floats

    @classmethod
    def of(cls, group: str, names: Sequence[str], values: np.ndarray) -> Evidence:
        """The first columns of `values`, one for each of the names."""
        return cls(tuple(f"{group}/{name}" for name in names), values[:, : len(names)])

    @classmethod
    def shared(cls, group: str, facts: dict[str, float], rows: int) -> Evidence:
        """Features that are the same for every cell."""
        row = np.array(list(facts.values()), np.float32)
        return cls.of(group, list(facts), np.broadcast_to(row, (rows, len(row))))

    @classmethod
    def join(cls, *parts: Evidence) -> Evidence:
        values = np.concatenate([part.values for part in parts], axis=1, dtype=np.float32)
        return cls(tuple(name for part in parts for name in part.names), values)


@cache
def load_layers(name: str, features: tuple[str, ...]) -> list[Floats]:
    """Matrices of shape (inputs + 1, outputs); the last row is the bias."""
    path, advice = FOLDER / f"{name}.npz", "reinstall fse-codec, or refit (docs/concealment.md)"
    with path.open("rb") as file, np.load(file) as stored:
        if stored.get("version") != FORMAT_VERSION:
            raise FseError(f"{path} is not a weight file of version {FORMAT_VERSION}: {advice}")
        for fitted, given in zip_longest(stored["features"].tolist(), features):
            if fitted != given:
                raise FseError(
                    f"{path} was fitted to other features: it expects {fitted or 'no more'} "
                    f"where the code gives {given or 'no more'}; {advice}"
                )
        count = sum(key.startswith("layer") for key in stored)
        return [stored[f"layer{index}"].astype(np.float32, "C") for index in range(count)]


def outputs(name: str, evidence: Evidence) -> Floats:
    """For each row of evidence, the 16 outputs of the named network."""
    values = evidence.values
    for layer in (layers := load_layers(name, evidence.names)):
        values, inputs = np.empty((len(values), layer.shape[1]), np.float32), values
        _apply(inputs, layer, 0.0 if layer is not layers[-1] else -1e9, values)
    return values


def shares(name: str, evidence: Evidence, count: int) -> Floats:
    """For each row of evidence, 16 lanes of which the first `count` add up to 1."""
    values = outputs(name, evidence)
    values[:, count:] = -1e9
    values -= values.max(axis=1, keepdims=True)
    np.exp(values, out=values)
    return values / values.sum(axis=1, keepdims=True)


@compiled
def _apply(inputs: Floats, layer: Floats, floor: float, outputs: Floats) -> None:
    # BLAS would wake its own threads for a product this small.
    count, last = inputs.shape[1], len(inputs) - 1
    for a in range(0, len(inputs), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for lane in range(0, layer.shape[1], LANES):
            one = two = three = four = load(layer, (count, lane))
            for index in range(count):
                column = load(layer, (index, lane))
                one = one + column * splat_at(inputs, (a, index))
                two = two + column * splat_at(inputs, (b, index))
                three = three + column * splat_at(inputs, (c, index))
                four = four + column * splat_at(inputs, (d, index))
            for row, value in ((a, one), (b, two), (c, three), (d, four)):
                store(outputs, (row, lane), maximum(value, splat(floor)))
