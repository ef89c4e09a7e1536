"""For what the tap cannot attach to: damage is flagged per frame, and not repaired."""

from __future__ import annotations

import av
import numpy as np
from av.video.frame import PictureType

from fse_codec.bitstream.packet import Gap
from fse_codec.bitstream.picture import BEFORE_START, Missing
from fse_codec.bitstream.zeros import with_suspect_gap, zero_runs, zeroed
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.decoded import Decoded, Task
from fse_codec.decoding.plain_decoder import Output
from fse_codec.picture import Cause, Status

_MOST_HELD = 16  # B-pictures in a row.


class PlainEngine:
    """Damage is taken to reach every later picture, up to the next key frame."""

    def __init__(self, codec: Codec) -> None:
        self._decoder = codec.plain_decoder()
        self._stands_alone = av.Codec(codec.name).intra_only
        self._spreading: list[tuple[int, Cause]] = []  # With the first serial number it reaches.
        self._held: list[Output] = []

    def decode(self, task: Task) -> list[Decoded]:
        picture = task.picture
        for reference in picture.prediction.references:
            if isinstance(reference, Missing) and reference != BEFORE_START:
                self._spread(reference.before, (reference.cause,))
        if picture.incomplete or picture.reception.is_suspect:
            self._spread(picture.serial + 1, picture.reception.causes)
        return self._release(self._decoder.decode(picture))

    def flush(self) -> list[Decoded]:
        ready = self._release(self._decoder.flush())
        held, self._held = self._held, []
        return ready + [self._grade(output) for output in held]

    def close(self) -> None:
        self._held.clear()

    def _spread(self, serial: int, causes: tuple[Cause, ...]) -> None:
        if not self._stands_alone:
            # Only the first and the latest few matter, however long the next key frame takes.
            self._spreading += [(serial, cause) for cause in causes]
            del self._spreading[len(Cause) : -4 * _MOST_HELD]

    def _release(self, outputs: list[Output]) -> list[Decoded]:
        """A B-picture waits for the reference that is shown after it, which may prove corrupt."""
        ready = []
        for output in map(self._blamed, outputs):
            if output.damaged:
                self._spread(output.picture.serial + 1, output.picture.reception.causes)
            self._held.append(output)
            is_b = output.frame is not None and output.frame.pict_type == PictureType.B
            if not is_b or len(self._held) > _MOST_HELD:
                ready += [self._grade(held) for held in self._held]
                self._held.clear()
        return ready

    def _blamed(self, output: Output) -> Output:
        """Where no gap explains the damage, a run of zeros does, or else earlier damage."""
        picture = output.picture
        if not output.damaged or picture.reception.gaps:
            return output
        gaps = [zeroed(run) for run in zero_runs(picture.parts[0].data)]
        if not gaps and picture.kind != "I":
            gaps = [Gap(0, cause) for serial, cause in self._spreading if serial <= picture.serial]
        return output._replace(picture=with_suspect_gap(picture, gaps[0])) if gaps else output

    def _grade(self, output: Output) -> Decoded:
        picture, frame, damaged = output
        if frame is None:
            return Decoded(None, picture, Status.SYNTHESIZED, None, picture.reception.causes)
        if self._decoder.starts_afresh(picture, frame):
            self._spreading = [item for item in self._spreading if item[0] > picture.serial]
        elif BEFORE_START in picture.prediction.references and frame.pict_type == PictureType.P:
            self._spread(picture.serial, (BEFORE_START.cause,))
        causes = {cause for serial, cause in self._spreading if serial <= picture.serial}
        if damaged or picture.incomplete or picture.reception.is_suspect:
            mask = np.ones((frame.height, frame.width), bool)
            causes.update(picture.reception.causes)
            return Decoded(frame, picture, Status.CONCEALED, mask, tuple(sorted(causes)))
        status = Status.INHERITED if causes else Status.CLEAN
        return Decoded(frame, picture, status, None, tuple(sorted(causes)))
