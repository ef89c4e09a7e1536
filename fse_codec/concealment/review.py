"""Judges doubted pixels, and replaces those that an estimate or another reading beats."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fse_codec.concealment.conceal import conceal
from fse_codec.concealment.doubt import Doubt, gather_evidence
from fse_codec.concealment.hypotheses import choose_references
from fse_codec.concealment.images import enlarge, interpolate
from fse_codec.concealment.network import shares
from fse_codec.concealment.scene import Floats, LaterMotion, Mask, Planes
from fse_codec.concealment.settings import CELL, Settings

_ANALYSIS_PIXELS = 150_000
_REPLACED = 0.3  # Distrust above which a cell is concealed, and no longer serves as a rim.
_DECODED, _ESTIMATE, _FIRST_READING = range(3)


def review(
    picture: Planes,
    lost: Mask,
    doubt: Doubt,
    available: Sequence[Planes],
    settings: Settings,
    later: LaterMotion | None = None,
) -> tuple[Mask, Callable[[], Floats]]:
    """Conceal the lost cells and the worst of the doubted ones. Returns them, and their motion."""
    references = choose_references(picture, available)
    doubted = doubt.cells() & ~lost
    if references:
        weights = judge(picture, lost, doubt, references)
        distrust = weights[..., _ESTIMATE] * doubted
        if doubt.readings:
            _merge(picture, doubt.readings, weights)
    else:
        distrust = _ends_of_runs(doubt) * doubted
    replaced = distrust > _REPLACED
    decoded = [plane.copy() for plane in picture.samples] if replaced.any() else []
    motion = conceal(picture, lost | replaced, references, settings, later)
    trust = np.where(lost, 0, 1 - distrust)
    for index, old in enumerate(decoded):
        _mix(picture, index, old, trust, replaced)
    return lost | replaced, motion


def judge(picture: Planes, lost: Mask, doubt: Doubt, references: list[Planes]) -> Floats:
    """Per cell, the shares of the decoded pixels, of an estimate and of each other reading."""
    cells, evidence, shrink = gather_evidence(picture, lost, doubt, references, _ANALYSIS_PIXELS)
    count = _FIRST_READING + len(doubt.readings)
    weights = np.zeros((*cells.shape, count), np.float32)
    weights[cells] = shares(doubt.judgement, evidence, count)[:, :count]
    return enlarge(weights, shrink, shrink)[: lost.shape[0], : lost.shape[1]]


def _merge(picture: Planes, readings: Sequence[Planes], weights: Floats) -> None:
    """Replace the decoded pixels by the weighted mean of all readings."""
    others = weights[..., _FIRST_READING:]
    others = others / (weights[..., _DECODED] + others.sum(axis=2) + np.float32(1e-9))[..., None]
    for index, plane in enumerate(picture.samples):
        tall, wide = picture.subsampling(index)
        own = plane.astype(np.float32)
        mean = own + np.float32(0.5)
        for lane, reading in enumerate(readings):
            share = enlarge(others[..., lane], CELL // tall, CELL // wide)
            mean += share * (reading.samples[index] - own)
        plane[:] = mean


def _ends_of_runs(doubt: Doubt) -> Floats:
    """With no reference to compare to, only the end of a corrupt run is sure to be bad."""
    ends = [range(run.stop - max(len(run) // 8, 1), run.stop) for run in doubt.runs]
    return replace(doubt, runs=ends).cells() * np.float32(doubt.cause == "garbage")


def _mix(picture: Planes, index: int, decoded: np.ndarray, trust: Floats, cells: Mask) -> None:
    """Bring back as much of the decoded pixels as they are trusted."""
    tall, wide = picture.subsampling(index)
    rows = np.flatnonzero(cells.any(axis=1))
    band = slice(rows[0], rows[-1] + 1)
    share = interpolate(trust[band]) * enlarge(cells[band])
    lines = slice(band.start * CELL // tall, band.stop * CELL // tall)
    plane = picture.samples[index][lines]
    share = share[::tall, ::wide][: plane.shape[0], : plane.shape[1]]
    plane[:] = plane + share * (decoded[lines].astype(np.float32) - plane) + np.float32(0.5)
