"""Finds the place and the brightness of the pieces of a JPEG scan that has no restart markers.

After a gap the coefficients can be read again, but neither the number of the missing MCUs is
known, nor the DC levels that later ones are coded against. The previous picture tells both.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.jpeg.huffman import ScanReader
from fse_codec.bitstream.jpeg.layout import Component, Layout
from fse_codec.concealment.scene import Floats, Mask, Samples

Levels = NDArray[np.int16]
Picture = Sequence[Samples]

_ZIGZAG = np.argsort(  # For each frequency, its place in the order of Figure A.6.
    sorted(range(64), key=lambda n: (s := n // 8 + n % 8, n // 8 if s % 2 else n % 8))
)
_COSINES = np.cos(np.outer(np.arange(8) + 0.5, np.arange(8)) * np.pi / 8).astype("f4") / 2  # A.3.3
_COSINES[:, 0] /= np.sqrt(2)
_SHORTEST_PIECE = 8  # MCUs. Fewer would fit anywhere.
_ROWS_ABOVE = 3  # Of MCUs before a gap, which show how the light has changed.
_MARGIN = 2  # MCUs that are given up on each side of a gap whose place is only estimated.


class _Piece(NamedTuple):
    start: int
    levels: Levels

    @property
    def stop(self) -> int:
        return self.start + len(self.levels)


class Assembler:
    def __init__(self, layout: Layout, picture: Picture, previous: Picture | None) -> None:
        """`picture` holds what the decoder made of the bytes before the first gap."""
        self._layout, self._picture, self._reader = layout, picture, ScanReader(layout)
        self._previous = previous and self._block_means(previous)

    def assemble(self, pieces: list[bytes], has_end: bool) -> Mask:
        """Paint the pieces that lie between known gaps. Returns the MCUs that stay lost."""
        count = self._layout.count
        head = _Piece(0, self._reader.from_start(pieces[0]).levels[:count])
        later = [self._reader.after_gap(piece) for piece in pieces[1:]]
        placed, end = [], count
        if later and has_end and later[-1].is_complete:
            levels = later.pop().levels
            placed.append(_Piece(end := count - len(levels), levels))
            if end < head.stop:
                placed, end = [], count
        middle = [units.levels for units in later if len(units.levels) >= _SHORTEST_PIECE]
        return self._paint(head, [*self._search(middle, head.stop, end), *placed])

    def assemble_blindly(self, scan: bytes) -> Mask | None:
        """For one gap at an unknown place. None if there is no picture to compare with.

        Counted from the start, the MCUs resemble the previous picture up to the gap, and counted
        from the end they do after it.
        """
        if not self._previous:
            return None
        count, ending = self._layout.count, self._reader.to_end(scan)
        head = _Piece(0, self._reader.from_start(scan).levels[:count])
        levels = ending.levels[-count:] if ending.is_complete else ending.levels[:0]
        tail = _Piece(count - len(levels), levels)
        stop = int(np.argmax(np.cumsum([0, *self._resemblance(head)])))
        start = count - int(np.argmax(np.cumsum([0, *self._resemblance(tail)[::-1]])))
        stop, start = max(min(stop, start) - _MARGIN, 0), min(max(stop, start) + _MARGIN, count)
        rest = [_Piece(start, levels[start - tail.start :])] if start < count else []
        return self._paint(_Piece(0, head.levels[:stop]), rest)

    def _resemblance(self, piece: _Piece) -> Floats:
        """Per MCU: above zero where its steps in brightness are those of the previous picture."""
        assert self._previous
        if not len(piece.levels):
            return np.zeros(0, np.float32)
        own, other = (
            np.diff(means.ravel(), prepend=means[0, 0]).reshape(means.shape)
            for means in (self._means(piece.levels, 0), self._previous[0][piece.start : piece.stop])
        )
        apart, size = np.abs(own - other).sum(1), (np.abs(own) + np.abs(other)).sum(1)
        return 0.5 - (apart + 1) / (size + 2)

    def _search(self, pieces: list[Levels], first: int, end: int) -> Iterator[_Piece]:
        """Each where it differs from the previous picture by little more than a constant."""
        spare = end - first - sum(map(len, pieces))
        for levels in pieces if self._previous and spare >= 0 else ():
            assert self._previous
            cost = np.zeros(spare + 1)
            for index, before in enumerate(self._previous):
                own = self._means(levels, index).astype(np.float64)
                other = before[first : first + spare + len(levels)].astype(np.float64)
                own -= own.mean()
                ones = np.ones_like(own)
                sums, squares, products = (
                    _slide(a, b) for a, b in ((other, ones), (other**2, ones), (other, own))
                )
                cost += squares - sums**2 / own.size - 2 * products
            skipped = int(np.argmin(cost))
            yield _Piece(first + skipped, levels)
            first, spare = first + skipped + len(levels), spare - skipped

    def _paint(self, head: _Piece, pieces: list[_Piece]) -> Mask:
        lost = np.arange(self._layout.count) >= head.stop
        for piece in pieces if self._previous or len(head.levels) else ():
            lost[piece.start : piece.stop] = False
            for index, component in enumerate(self._layout.components):
                means = self._means(piece.levels, index)
                means += self._offset(head, piece, index, means)
                spectra = self._of(piece.levels, index) * np.array(component.quantisers, "f4")
                spectra[..., 0] = 8 * means
                spectra = spectra[..., _ZIGZAG].reshape(*means.shape, 8, 8)
                pixels = (_COSINES @ spectra @ _COSINES.T).round().clip(0, 255)
                self._write(self._picture[index], component, piece.start, pixels)
        return lost

    def _offset(self, head: _Piece, piece: _Piece, index: int, means: Floats) -> float:
        """The DC level that the piece's first block is coded against."""
        columns = self._layout.shape[1]
        if self._previous:
            differences = self._previous[index][piece.start : piece.stop] - means
            if len(head.levels) >= columns:
                rows = slice(max(head.stop - _ROWS_ABOVE * columns, 0), head.stop)
                change = self._means(head.levels, index)[rows] + 128 - self._previous[index][rows]
                differences += np.median(change)
        else:  # The nearest row above the gap has to do.
            above = np.arange(max(head.stop - columns, 0), head.stop)
            below = (above - piece.start) % columns % len(means)
            differences = self._means(head.levels, index)[above] + 128 - means[below]
        step = self._layout.components[index].quantisers[0] / 8 or 1
        return round((float(np.median(differences)) - 128) / step) * step + 128

    def _of(self, levels: Levels, index: int) -> Levels:
        """The blocks of one component."""
        sizes = [component.rows * component.columns for component in self._layout.components]
        return levels[:, sum(sizes[:index]) : sum(sizes[: index + 1])]

    def _means(self, levels: Levels, index: int) -> Floats:
        """Per MCU and block, up to a constant (F.2.1.3.1)."""
        steps = self._of(levels, index)[..., 0]
        scale = np.float32(self._layout.components[index].quantisers[0] / 8)
        return np.cumsum(steps, dtype=np.float32).reshape(steps.shape) * scale

    def _block_means(self, picture: Picture) -> list[Floats]:
        (rows, columns), found = self._layout.shape, []
        for plane, part in zip(picture, self._layout.components, strict=True):
            height, width = 8 * rows * part.rows, 8 * columns * part.columns
            shown = plane[: -(-self._layout.height * 8 * part.rows // self._layout.unit[0]), :width]
            whole = np.pad(shown, [(0, height - len(shown)), (0, width - shown.shape[1])], "edge")
            lines = whole.reshape(-1, 8, width).sum(1, np.float32)
            means = lines.reshape(rows, part.rows, columns, part.columns, 8).sum(4) / 64
            found.append(means.transpose(0, 2, 1, 3).reshape(rows * columns, -1))
        return found

    def _write(self, plane: Samples, part: Component, start: int, pixels: Floats) -> None:
        height, width, columns = 8 * part.rows, 8 * part.columns, self._layout.shape[1]
        units = pixels.reshape(-1, part.rows, part.columns, 8, 8).transpose(1, 3, 0, 2, 4)
        strip, stop = units.reshape(height, -1), start + len(pixels)
        for row in range(start // columns, -(-stop // columns)):
            first, last = max(start, row * columns), min(stop, (row + 1) * columns)
            left = first % columns * width
            target = plane[row * height : (row + 1) * height, left : left + (last - first) * width]
            target[:] = strip[: len(target), (first - start) * width :][:, : target.shape[1]]


def _slide(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    """The sum of their products, for each row at which the short one can begin."""
    return np.sum([np.correlate(a, b) for a, b in zip(long.T, short.T, strict=True)], axis=0)
