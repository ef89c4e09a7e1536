"""Makes the frames of lost pictures that no other picture is predicted from."""

from __future__ import annotations

from collections.abc import Iterator

import av
import numpy as np
from av.video.frame import PictureType

from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import CELL, Settings
from fse_codec.ffmpeg.filtering import FilterChain
from fse_codec.ffmpeg.frames import planar_layout, plane_samples

_LONGEST_BRIDGED = 6  # Pictures. Motion cannot be followed across more, so the picture freezes.
_SMALLEST_SIDE = 16


def synthesize(
    before: av.VideoFrame, after: av.VideoFrame | None, count: int, settings: Settings | None
) -> Iterator[av.VideoFrame]:
    """`count` evenly spaced frames between two others."""
    share = FilterChain([])
    layout = planar_layout(before.format.name)
    bridged = count <= _LONGEST_BRIDGED and min(before.width, before.height) >= _SMALLEST_SIDE
    if not (settings and layout and after and after.format.name == before.format.name):
        bridged = False
    elif bridged and is_cut(_planes(before, layout[0], 0), _planes(after, layout[0], 0)):
        # An encoder begins a scene with an I-picture if it can. Else the cut may lie anywhere.
        old = count if after.pict_type == PictureType.I != before.pict_type else count // 2
        same_size = (after.width, after.height) == (before.width, before.height)
        yield from (share(after if i >= old and same_size else before) for i in range(count))
        return
    for index in range(1, count + 1):
        frame = share(before)
        if settings and layout and after and bridged:
            from fse_codec.concealment.conceal import conceal  # Late, as it loads Numba.

            frame.make_writable()
            picture = _planes(frame, layout[0], index)
            references = [_planes(before, layout[0], 0), _planes(after, layout[0], count + 1)]
            for parity in (0, 1) if before.interlaced_frame else (None,):
                own, *others = (
                    p if parity is None else p.field(parity) for p in (picture, *references)
                )
                conceal(
                    own, np.ones([-(-side // CELL) for side in own.shape], bool), others, settings
                )
        yield frame


def _planes(frame: av.VideoFrame, depth: int, time: float) -> Planes:
    return Planes(tuple(plane_samples(frame, i) for i in range(len(frame.planes))), depth, time)
