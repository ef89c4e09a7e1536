from fractions import Fraction

import pytest

from fse_codec.writing.clock import Clock, Track

STEP = Fraction(1, 25)


def place(stamps, clock=None):
    """Output times for input times, both in pictures."""
    track, placed = Track(clock or Clock(Fraction(0), is_transport=True)), []
    for index, stamp in enumerate(stamps):
        placed += track.push(index, None if stamp is None else stamp * STEP, STEP)
    indexes, times = zip(*placed, *track.flush(), strict=True)
    assert list(indexes) == list(range(len(stamps)))
    return [time / STEP for time in times]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        pytest.param([5, 6, 9, 40], [5, 6, 9, 40], id="gaps are kept"),
        pytest.param([None, None, None], [0, 1, 2], id="no timestamps"),
        pytest.param([None, 7, None, 9], [6, 7, 8, 9], id="some missing"),
        pytest.param([0, 1, 90, 3, 4], [0, 1, 2, 3, 4], id="one too late"),
        pytest.param([50, 51, 2, 53], [50, 51, 52, 53], id="one too early"),
        pytest.param([0, 3, 2, 4, 1, 7, 6, 8, 5], list(range(9)), id="in decoding order"),
        pytest.param([50, 51, 0, 1], [50, 51, 52, 53], id="the clock restarts"),
        pytest.param([0, 1, 9000, 9001], [0, 1, 2, 3], id="the clock leaps"),
    ],
)
def test_times_are_evened_out(stamps, expected):
    assert place(stamps) == expected


def test_a_pause_in_a_file_is_kept():
    assert place([0, 1, 9000], Clock(Fraction(0), is_transport=False)) == [0, 1, 9000]


def test_tracks_take_the_same_shift_across_a_jump():
    clock = Clock(Fraction(0), is_transport=True)
    assert place([100, 101, 102, 0, 1], clock) == [100, 101, 102, 103, 104]
    assert place([100, 101, 3, 4], clock) == [100, 101, 106, 107]
