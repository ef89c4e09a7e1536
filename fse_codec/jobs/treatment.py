"""What `repair` did to the video."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from fractions import Fraction
from typing import Any

from fse_codec.writing.splicing.segments import Slot

_MOST_LISTED = 5  # Ranges in the summary's one line.


class Method(StrEnum):
    REMUXED = "remuxed"
    SPLICED = "spliced"
    ENCODED = "encoded"


@dataclass(frozen=True)
class Replaced:
    """A run of pictures that were encoded again. Both ends are inclusive."""

    first: int
    last: int
    start_time: float | None
    end_time: float | None
    output_start_time: float | None
    output_end_time: float | None


@dataclass
class Treatment:
    method: Method
    replaced: list[Replaced] = field(default_factory=list)
    """Empty unless the video was spliced."""

    def add(self, first: Slot, last: Slot) -> None:
        self.method = Method.SPLICED
        times = first.input_time, last.input_time, first.time, last.time
        new = Replaced(first.number, last.number, *map(_seconds, times))
        if self.replaced and self.replaced[-1].last + 1 == new.first:
            new = replace(
                self.replaced.pop(),
                last=new.last,
                end_time=new.end_time,
                output_end_time=new.output_end_time,
            )
        self.replaced.append(new)

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method.value, "replaced": list(map(asdict, self.replaced))}

    def summary(self) -> str:
        if self.method is not Method.SPLICED:
            return "only remuxed" if self.method is Method.REMUXED else "all encoded again"
        count = sum(run.last - run.first + 1 for run in self.replaced)
        listed = [f"{r.output_start_time:.2f}-{r.output_end_time:.2f} s" for r in self.replaced]
        if (more := len(listed) - _MOST_LISTED) > 0:
            listed[_MOST_LISTED:] = [f"and {more} more"]
        return f"{count} replaced ({', '.join(listed)})"


def _seconds(time: Fraction | None) -> float | None:
    return None if time is None else round(float(time), 6)
