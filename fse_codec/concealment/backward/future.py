"""One step of the pass backwards: what the later pictures reveal about a picture's errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward import tracks
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.past import Motion, Past
from fse_codec.concealment.backward.ways import Layers, corrected, difference, fetch, follow, length
from fse_codec.concealment.grids import dilate, smooth, stack
from fse_codec.concealment.scene import Floats, Mask

_NAMES = (
    "revealed", "steps", "holes", "drift", "change", "jerk", "speed", "detour", "mismatch",
    "offset", "unrest", "unrest_offset",
)  # fmt: skip


class Future(NamedTuple):
    hop: tracks.Hop
    track: Layers
    outlook: Layers
    """Hints at how far the carried correction can be trusted:

    revealed: The share of the cell that is washed out sooner or later.
    steps, holes, drift, change: Sums over the pictures until then. See `Past.history`.
    jerk, speed, detour: The motion just then: its change, its size, and the `Hop`'s two ways apart.
    mismatch, offset: The difference just then, as variance and squared mean.
    unrest, unrest_offset: The same after the track's end, where no error has a part in it.
    shift: How far the pixels are misplaced, if the motion went steadily just then.
    """
    washed_out: Floats
    """From 0 to 1, whether a cell is right again in the later anchor."""
    velocity: Floats
    """The likeliest one towards the later anchor."""


def at_end(node: Node, beyond: Node, motion: Motion, cells: Mask) -> Future:
    """Of a picture that inherits nothing, or that nothing follows."""
    none, track = np.zeros(node.shape, np.float32), tracks.start(node)
    still = track["steady"]
    outlook = {"shift": still, "trace": node.trace, **dict.fromkeys(_NAMES, none)}
    unrest = difference(node, beyond, motion.ahead, cells)
    outlook["unrest"], outlook["unrest_offset"] = unrest[..., 0], unrest[..., 1]
    return Future(tracks.Hop(still, still, none, none), track, outlook, none, motion.after())


def look_ahead(
    node: Node,
    later: Node,
    last: Node,
    motion: Motion,
    later_past: Past,
    future: Future,
    cells: Mask,
) -> Future:
    """Of a damaged picture, given the `future` of the `later` anchor and the track's `last` one."""
    seen, onward = motion.ahead, later_past.motion
    old = follow(future.outlook, seen)
    near = follow(
        {"back": onward.back, "holes": later.holes, "change": later_past.history["change"]}, seen
    )
    washed_out = (2.5 * (node.trace - old["trace"]) - 0.25).clip(0, 1)

    before = motion.before() * np.float32(motion.until)
    after = fetch(future.velocity, before) * np.float32(motion.until)
    # A hole's own motion is a guess, so there the motion after it counts for more.
    steady = after + (before - after) * (0.5 - 0.35 * node.holes[..., None])
    # Misplacement shows only where the later picture is not predicted from this one.
    sound = ~dilate(node.cells, 1) if later.link.is_key else washed_out == 0
    sound &= cells & (near["holes"] < 0.1)
    detour = steady + (corrected(steady, seen, sound) - steady) * _support(sound) - seen
    steady = seen + detour * washed_out[..., None]
    likeliest = seen + detour * np.maximum(washed_out, near["holes"])[..., None]

    variance, offset = difference(node, later, seen, dilate(node.cells, 1)).transpose(2, 0, 1)
    returns = near["back"] * np.float32(motion.until / max(onward.behind, 1))
    hop = tracks.Hop(seen, steady, variance + offset, length(seen + returns))
    track = tracks.start(later) if later.link.is_key else future.track
    track = tracks.extend(track, node, hop._replace(steady=likeliest), last)

    # A correction that is revealed here replaces the one from further ahead.
    lost, stale = near["holes"] * (not later.link.drifts), 1 - washed_out
    added: dict[str, Floats | np.float32] = {
        "steps": np.float32(motion.until),
        "holes": lost,
        "drift": near["holes"] - lost,
        "change": near["change"] * lost,
    }
    revealed: dict[str, Floats | np.float32] = {
        "revealed": np.float32(1),
        "jerk": length(before - after),
        "speed": length(steady),
        "detour": length(steady - seen),
        "mismatch": variance,
        "offset": offset,
    }
    outlook = {
        **old,
        **{name: (old[name] + values) * stale for name, values in added.items()},
        **{name: old[name] * stale + values * washed_out for name, values in revealed.items()},
        "shift": old["shift"] * np.where(old["trace"] > 0.1, 1, stale)[..., None] + steady - seen,
        "trace": node.trace,
    }
    return Future(hop, track, outlook, washed_out, likeliest / np.float32(motion.until))


def _support(sound: Mask) -> Floats:
    """From 0 to 1, whether there are enough of them. A stray few are mostly flat and mismatched."""
    nearby = smooth(stack(sound), 3)[..., :1]
    return (np.maximum(nearby, np.float32(sound.mean())) * 8 - 0.2).clip(0, 1)
