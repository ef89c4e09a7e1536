"""The times that fsedec gives to live pictures."""

from fractions import Fraction

import av
import pytest

from fse_codec.plugins.gstreamer.gaps import Gaps
from fse_codec.plugins.gstreamer.times import SECOND, Times

PERIOD, ALLOWANCE = SECOND // 25, SECOND // 4


def delays(arrival):
    """How far each of 100 pictures is moved, given when picture `n` arrives."""
    times, frame, found = Times(0, False, ALLOWANCE), av.VideoFrame(16, 16), []
    for n in range(100):
        frame.pts, frame.time_base = n, Fraction(1, 25)
        found.append(times.place(frame, Fraction(25), arrival(n))[0] - n * PERIOD)
    return found


@pytest.mark.parametrize("pause_at", [0, 30], ids=["a late key frame", "a sender's pause"])
def test_pictures_follow_input_that_stays_late(pause_at):
    found = delays(lambda n: n * PERIOD + 2 * SECOND * (n >= pause_at))
    assert found == [0] * (pause_at + 13) + [2 * SECOND] * (87 - pause_at)


@pytest.mark.parametrize(
    "arrival",
    [
        lambda n: (n + 4) * PERIOD,
        lambda n: max(n, 75 * (n >= 25)) * PERIOD,
        lambda n: None,
    ],
    ids=["reordering", "a stall and then a burst", "no stamps"],
)
def test_a_passing_delay_moves_nothing(arrival):
    assert not any(delays(arrival))


def test_a_gap_that_made_up_pictures_fill_is_none():
    gaps = Gaps()
    gaps.add(40, 80)
    assert [gaps.before(time, 40) for time in (0, 40, 80, 120)] == [[]] * 4
    assert not gaps.take()
