"""From a stream to a plane."""

import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.intra.coder import arithmetic, contexts
from fse_codec.intra.coder.levels import MARGIN, code_levels, scans
from fse_codec.intra.coder.modes import code_choice
from fse_codec.intra.coder.site import Choice, Use
from fse_codec.intra.coder.stream import ExtraKind, picture_check, unpack
from fse_codec.intra.coder.transform import reconstruct
from fse_codec.intra.coder.tree import Tree
from fse_codec.intra.function import Predictor

_MISMATCH = "the stream does not decode to the picture that was coded"
_LIKELY_CAUSES = {
    ExtraKind.FOFSE: "; FOFSE uses floating point, so decode on the kind of machine that coded",
    ExtraKind.FUNCTION: "; the predictor must be the encoder's, and give the same result each time",
}


def decode_stream(stream: bytes, predictor: Predictor | None = None) -> np.ndarray:
    """Rebuild the picture from a stream of the intra study.

    Args:
        stream: The bytes of a file that `fse-codec intra --streams` wrote.
        predictor: The function that the stream was coded with, if it was coded with one.

    Returns:
        The encoder's reconstruction (height, width): uint8 at 8 bits, otherwise uint16.
    """
    if not isinstance(stream, bytes | bytearray | memoryview):
        raise InvalidInputError(f"stream must be a file's bytes, not a {type(stream).__name__}")
    header, payload, check = unpack(bytes(stream))
    tree = Tree(header, predictor)
    reader = arithmetic.new_reader(contexts.TOTAL, payload)
    for y, x in tree.roots():
        _read(tree, reader, y, x, header.largest)
        if arithmetic.unread(reader) < 0:
            break
    picture = tree.canvas.picture()
    if arithmetic.unread(reader) or picture_check(picture) != check:
        raise InvalidInputError(_MISMATCH + _LIKELY_CAUSES.get(header.extra, ""))
    return picture


def _read(tree: Tree, reader: np.ndarray, y: int, x: int, size: int) -> None:
    if size > tree.header.smallest and arithmetic.code_bit(
        reader, tree.split_context(y, x, size), 0
    ):
        for corner in tree.quarters(y, x, size):
            _read(tree, reader, *corner, size // 2)
        return
    site, tools = tree.site(y, x, size), tree.tools[size]
    choice = code_choice(reader, tree.signalling(site), Choice())
    if choice.use == Use.ALONE:
        choice = choice._replace(mode=site.nearest_mode(choice.variant))
    levels = np.zeros((size + MARGIN, size + MARGIN), np.int32)
    code_levels(reader, tools.size_class, scans(size)[tools.scan_kinds[choice.mode]], levels)
    pixels = np.empty((size, size), np.int32)
    reconstruct(site.prediction(choice), levels, tools.transform, pixels)
    tree.place(y, x, choice, pixels)
