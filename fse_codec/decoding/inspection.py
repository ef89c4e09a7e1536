"""Looks at each freshly decoded picture for signs of damage, and follows them up."""

from __future__ import annotations

from collections import deque

import numpy as np

from fse_codec.bitstream.picture import Part, Risk, Scan
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.detection.findings import (
    Findings,
    Inspection,
    examine_slices,
    spare_whole_slices,
)
from fse_codec.decoding.detection.variants import Outcome, fits, in_scan_order
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.picture import MACROBLOCK


class Inspector:
    def __init__(self) -> None:
        self._recent_starts: deque[set[int]] = deque(maxlen=2)

    def restart(self) -> None:
        self._recent_starts.clear()

    def inspect(
        self, backend: Backend, attempt: Attempt, part: Part, buffer: Buffer
    ) -> Inspection | None:
        """None if nothing is amiss."""
        picture, drift = attempt.picture, backend.drift(attempt.picture)
        usual_starts = set().union(*self._recent_starts)
        self._recent_starts.append(starts := {piece.start for piece in part.slices})
        blocks = backend.undecoded(attempt, buffer, part)
        flagged = any(piece.last_entry >= len(piece.data) for piece in part.slices)
        flagged |= backend.complained(buffer)
        broken = any(piece.cut for piece in part.slices) or min(starts, default=0) > 0
        broken = broken or bool(blocks.any())
        incomplete = picture.incomplete or attempt.failed
        at_risk = Risk.TAIL in attempt.task.risk or attempt.overread or picture.reception.is_suspect
        if not (drift or flagged or broken or incomplete or picture.lost or at_risk):
            return None

        scan = picture.coding.scan
        if scan is None or not fits(scan, buffer):
            scan, variants = Scan.raster(MACROBLOCK, MACROBLOCK, *blocks.shape), None
        else:
            variants = backend.variants(picture)
        undecoded = in_scan_order(scan, blocks)
        if picture.lost:
            findings = Findings(np.ones_like(undecoded))
        elif scan is not picture.coding.scan or not part.slices:
            findings = backend.examine_holes(attempt, undecoded)
        else:
            if at_risk and variants and not (broken or flagged):
                flagged = Risk.FOREIGN_TAIL in attempt.task.risk or variants.misreads(
                    Outcome(buffer, undecoded, False)
                )
            usual_starts |= backend.slice_boundaries(scan)
            findings = examine_slices(part.slices, undecoded, flagged, usual_starts, variants)
            if backend.stops_at_a_cut:
                spare_whole_slices(findings, part.slices, undecoded)
        findings.drift = drift
        return Inspection(scan, findings, variants)
