"""Fit the weights of the backward repair (fse_codec/concealment/fitted/backward.npz).

    python benchmarks/fitting/fit_backward.py FOLDER

FOLDER comes from damaged_runs.py. This needs the extra `fitting`, and 10 GB of memory.
"""

from __future__ import annotations

import argparse
import pickle
from pathlib import Path

import numpy as np
import torch
from backward_examples import STEPS_PER_UNIT, Example, examples_of_stream
from torch.nn import functional
from tqdm import tqdm, trange
from training import save

from fse_codec.concealment.backward.estimates import ESTIMATES
from fse_codec.concealment.backward.evidence import BLOCK
from fse_codec.concealment.backward.weights import BANDS, WIDTH, network

STEPS, BATCH = 6000, 16
RATE, DECAY = 0.01, 0.1
NOISE = 0.1, 0.15, 0.4
"""Each feature of an example is offset by about this, or the network would learn the few clips."""
_INPUT_LAYERS = 0, 2, 3  # Those that read the three parts of the evidence.


class Model:
    """Its tensors are shaped (examples, channels, rows, columns)."""

    def __init__(self, examples: list[Example]) -> None:
        self.matrices: list[torch.Tensor] = []
        self.biases: list[torch.Tensor] = []
        sample = batch(examples[:: len(examples) // 500 + 1])
        self.means = [part.mean((0, 2, 3), keepdim=True) for part in sample[:3]]
        self.spreads = [part.std((0, 2, 3), keepdim=True) + 0.3 for part in sample[:3]]
        self.spreads[2] *= 3
        self.weights([part[:1] for part in sample[:3]])
        self.matrices[-1].data *= 0.01

    def weights(self, evidence: list[torch.Tensor]) -> torch.Tensor:
        numbers = iter(range(100))

        def layer(grid: torch.Tensor, side: int) -> torch.Tensor:
            number, inputs = next(numbers), side * side * grid.shape[1]
            if number == len(self.matrices):
                self.matrices.append(
                    (0.7 * inputs**-0.5 * torch.randn(WIDTH, inputs)).requires_grad_()
                )
                self.biases.append(torch.zeros(WIDTH, requires_grad=True))
            kernel = self.matrices[number].view(WIDTH, side, side, -1).permute(0, 3, 1, 2)
            if side == 2 and (grid.shape[2] % 2 or grid.shape[3] % 2):
                grid = functional.pad(grid, (0, grid.shape[3] % 2, 0, grid.shape[2] % 2))
            return functional.conv2d(grid, kernel, self.biases[number], 1 + (side == 2), side // 3)

        def doubled(grid: torch.Tensor, finer: torch.Tensor) -> torch.Tensor:
            return functional.interpolate(grid, scale_factor=2)[
                ..., : finer.shape[2], : finer.shape[3]
            ]

        inputs = zip(evidence, self.means, self.spreads, strict=True)
        return network(
            *((a - mean).div_(spread) for a, mean, spread in inputs), layer, doubled, torch.relu_
        )

    def layers(self) -> list[np.ndarray]:
        """As the package applies them: to the evidence as it is."""
        pairs = zip(self.matrices, self.biases, strict=True)
        layers = [torch.vstack([matrix.T, bias]).detach().numpy() for matrix, bias in pairs]
        for number, mean, spread in zip(_INPUT_LAYERS, self.means, self.spreads, strict=True):
            layers[number][:-1] /= spread.numpy().reshape(-1, 1)
            layers[number][-1] -= mean.numpy().ravel() @ layers[number][:-1]
        return layers


def batch(examples: list[Example]) -> list[torch.Tensor]:
    parts = [
        torch.from_numpy(np.stack(part)).float() for part in list(zip(*examples, strict=True))[:-1]
    ]
    return [part.div_(STEPS_PER_UNIT).permute(0, 3, 1, 2) for part in parts[:3]] + parts[3:]


def correction(weights: torch.Tensor, estimates: torch.Tensor) -> torch.Tensor:
    """What `backward.blend` does, but with the first band's weights constant within a block."""
    rows, columns = estimates.shape[1:3]
    bands = weights.permute(0, 2, 3, 1).unflatten(3, (BANDS, -1))[..., : len(ESTIMATES)]
    plain, of_means, of_wide = bands.unbind(3)
    means = estimates @ torch.full((BLOCK**2,), BLOCK**-2)
    wide = functional.avg_pool2d(means.permute(0, 3, 1, 2), 4, ceil_mode=True)
    for _ in range(2):
        wide = functional.interpolate(wide, scale_factor=2, mode="bilinear")
    wide = wide[..., :rows, :columns].permute(0, 2, 3, 1)
    coarse = (of_means * means + of_wide * wide).sum(3)[:, None]
    return (plain[..., None, :] @ estimates)[..., 0, :] + _interpolated(coarse)


def _interpolated(values: torch.Tensor) -> torch.Tensor:
    """From a value per block to its pixels, bilinearly. PyTorch's own has a slow gradient."""
    offsets = (torch.arange(BLOCK) + 0.5) / BLOCK - 0.5
    taps = (1 - (offsets - torch.arange(-1, 2)[:, None]).abs()).clip(0)
    rows, columns = values.shape[2:]
    edged = functional.pad(values, (1, 1, 1, 1), "replicate")[:, 0]
    around = [edged[:, y : y + rows, x : x + columns] for y in range(3) for x in range(3)]
    return torch.stack(around, 3) @ torch.kron(taps, taps)


def loss(model: Model, examples: list[Example], rng: np.random.Generator) -> torch.Tensor:
    """The evidence has no direction, so the network may as well see it mirrored."""
    *evidence, estimates, wanted, importance = batch(examples)
    flipped, turned = [axis for axis in (2, 3) if rng.random() < 0.5], int(rng.integers(2, 4))
    measured = evidence[0].shape[1] + evidence[1].shape[1]  # Plain facts follow, and stay exact.
    for part, noise in zip(evidence, NOISE, strict=True):
        part[:, :measured] += noise * torch.randn(*part[:, :measured].shape[:2], 1, 1)
    evidence = [
        part.flip(flipped).transpose(2, turned).contiguous(memory_format=torch.channels_last)
        for part in evidence
    ]
    weights = model.weights(evidence).transpose(2, turned).flip(flipped)
    errors = ((correction(weights, estimates) - wanted) ** 2).mean(3)
    return (errors * importance).mean()


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """With all its singular values near 1, by Newton-Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix


def fit(examples: list[Example], steps: int) -> Model:
    """Muon for the hidden layers, which needs far fewer steps than Adam, and Adam for the rest.

    PyTorch's own Muon computes in bfloat16, which most processors lack.
    """
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, model = np.random.default_rng(0), Model(examples)
    *hidden, last = model.matrices
    adam = torch.optim.Adam([last, *model.biases], betas=(0.9, 0.99))
    momenta = [torch.zeros_like(matrix) for matrix in hidden]
    usual_norm = 1.0
    for step in trange(steps, mininterval=60):
        rate = RATE * min(step / 50, 1) * (1 - step / steps)
        loss(model, [examples[i] for i in rng.integers(len(examples), size=BATCH)], rng).backward()
        # The clipping is loose, as rare blunders are just what has to be unlearnt.
        norm = torch.nn.utils.clip_grad_norm_([*model.matrices, *model.biases], 5 * usual_norm)
        usual_norm += 0.02 * (min(float(norm), 5 * usual_norm) - usual_norm)
        adam.param_groups[0]["lr"] = rate / 10
        adam.step()
        adam.zero_grad()
        for matrix, momentum in zip(hidden, momenta, strict=True):
            momentum.lerp_(matrix.grad, 0.05)
            matrix.data -= rate * (
                orthogonalised(matrix.grad.lerp(momentum, 0.95)) + DECAY * matrix.data
            )
            matrix.grad = None
    return model


def cached_examples(path: Path) -> list[Example]:
    """They are kept beside the stream. Delete them after changing the estimates or the evidence."""
    kept = path.with_suffix(".examples")
    if not kept.exists():
        kept.write_bytes(pickle.dumps(examples_of_stream(path)))
    return pickle.loads(kept.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*-*.ts"))
    examples = [found for path in tqdm(paths, mininterval=60) for found in cached_examples(path)]
    save("backward", examples[0].names, fit(examples, STEPS).layers())


if __name__ == "__main__":
    main()
