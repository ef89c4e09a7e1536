"""What a study is asked to measure."""

from dataclasses import dataclass
from typing import Literal

from fse_codec.errors import InvalidInputError
from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.coder.stream import ANCHORS, ExtraKind, Header
from fse_codec.intra.function import Predictor, name_of
from fse_codec.intra.standards import standards_at

DEFAULT_QPS = (22, 27, 32, 37)
# The open loop has no rate to choose a partition by, so beside a quadtree it has this size.
_OPEN_LOOP_SIZE = 8
_TITLES = {"dc": "DC", "fofse": "FOFSE", "h264": "H.264", "hevc": "HEVC", "placebo": "placebo"}


def title(name: str, predictor: str | None = None) -> str:
    """The heading for a name such as "hevc+fofse". A user's `predictor` takes FOFSE's place."""
    titles = _TITLES | {"fofse": predictor} if predictor else _TITLES
    return " + ".join(titles[part] for part in name.split("+"))


@dataclass(frozen=True)
class Settings:
    """`anchor` is the standard that FOFSE joins in the closed loop, which runs at each of `qps`."""

    block: int | Literal["auto"] = 8
    anchor: str = "hevc"
    qps: tuple[int, ...] = ()
    predictor: Predictor | None = None

    def __post_init__(self) -> None:
        if self.block not in (*BLOCK_SIZES, "auto"):
            raise InvalidInputError(f'block must be "auto" or in {BLOCK_SIZES}, not {self.block!r}')
        if self.anchor not in ANCHORS:
            raise InvalidInputError(f"anchor must be one of {ANCHORS}, not {self.anchor!r}")
        if self.block == "auto" and self.anchor != "hevc":
            raise InvalidInputError(f"{title(self.anchor)} has no quadtree; give one block size")
        if self.anchor not in standards_at(self.size):
            raise InvalidInputError(f"{title(self.anchor)} has no {self.size}x{self.size} modes")
        if self.predictor is not None and not callable(self.predictor):
            raise InvalidInputError(f"the predictor must be a function, not {self.predictor!r}")

    @property
    def size(self) -> int:
        """The side of the open loop's blocks."""
        return _OPEN_LOOP_SIZE if self.block == "auto" else int(self.block)

    @property
    def predictor_name(self) -> str | None:
        return None if self.predictor is None else name_of(self.predictor)

    @property
    def coders(self) -> dict[str, ExtraKind]:
        """By name: the anchor, the anchor with FOFSE, and the anchor with the placebo."""
        own = self.predictor is not None
        return {
            self.anchor: ExtraKind.NONE,
            f"{self.anchor}+fofse": ExtraKind.FUNCTION if own else ExtraKind.FOFSE,
            f"{self.anchor}+placebo": ExtraKind.FUNCTION_PLACEBO
            if own
            else ExtraKind.FOFSE_PLACEBO,
        }

    @property
    def runs(self) -> list[tuple[str, int]]:
        """Each coder's name with each QP."""
        return [(coder, qp) for coder in self.coders for qp in self.qps]

    def header(self, shape: tuple[int, ...], bit_depth: int, coder: str, qp: int) -> Header:
        sizes = BLOCK_SIZES if self.block == "auto" else (self.size,)
        tools = self.anchor, sizes[0], sizes[-1], self.coders[coder]
        return Header(shape[1], shape[0], bit_depth, qp, *tools)
