"""Where the contexts of each syntax element start.

A change here needs a new stream version. Numba's cache does not notice that constants from another
file have changed, so delete this folder's `__pycache__` too.
"""

from itertools import accumulate

from fse_codec.intra.blocks import BLOCK_SIZES

SIZES = len(BLOCK_SIZES)
# Of the blocks left and above, none, one or both made the choice in question.
NEIGHBOURS = 3
# A bit for "one of the probable modes", and two for which of them.
PROBABLE_BITS = 3
# Those, and five for a mode's rank among the others.
MODE_BITS = PROBABLE_BITS + 5
# The smallest blocks and the others, each with and without averaging, learn these bits apart.
MODE_SETS = 4
# The classes of a block's count of levels: 0, 1, 2, 3, 4-5, 6-7, 8-11, ... 1024-1535.
COUNT_CLASSES = 21
# A level's frequency band, and the magnitudes of five neighbours at higher frequencies.
BANDS, ACTIVITIES = 4, 10
# The bits for "above 1", "above 2" and so on; the last context serves all further ones.
MAGNITUDE_BITS = 4

SPLIT, EXTRA, ALONE, VARIANT, MODE, COUNT, NONZERO, MAGNITUDE, TOTAL = accumulate(
    [
        SIZES * NEIGHBOURS,
        SIZES * NEIGHBOURS,
        SIZES * NEIGHBOURS,
        SIZES * NEIGHBOURS,
        MODE_SETS * MODE_BITS,
        SIZES * COUNT_CLASSES,
        SIZES * BANDS * ACTIVITIES,
        2 * ACTIVITIES * MAGNITUDE_BITS,
    ],
    initial=0,
)
