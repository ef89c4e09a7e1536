"""The lanes of `Node.memory`: what is known about a correction, and travels back with it."""

NAMES = (
    "shift_down", "shift_right", "trust", "fine_trust", "holes_after", "drift_after", "mismatch",
    "steps", "first_mismatch", "first_doubt", "trace", "holes", "faded", "change_after",
)  # fmt: skip

SHIFT = slice(0, 2)
"""How far the decoded pixels lie from their right place."""
TRUST, FINE_TRUST = 2, 3
"""How much of the correction's coarse and fine part goes back to clean pixels."""
HOLES_AFTER, DRIFT_AFTER, MISMATCH, STEPS = range(4, 8)
COUNTS = slice(4, 8)
"""These four add up along the way from the clean pixels."""
FIRST = slice(8, 10)
"""How well the pixels and the motions agreed at the first step of that way."""
TRACE, HOLES, FADED = range(10, 13)
"""Of the picture itself: its own two grids, and the share that did not come from the later one."""
CHANGE_AFTER = 13
"""The largest `History.change` on the way."""
