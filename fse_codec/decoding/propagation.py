"""Follows damage from picture to picture along their references."""

from __future__ import annotations

from collections import OrderedDict
from typing import NamedTuple

from fse_codec.bitstream.picture import CodedPicture, Missing
from fse_codec.picture import Cause

_REMEMBERED = 256  # Far more than a decoder holds; a picture stays for as long as it is used.


class Damage(NamedTuple):
    """What a picture that is not clean shows."""

    origin: int
    """The serial number of the latest damaged picture that it goes back to."""
    causes: tuple[Cause, ...]


class Propagation:
    def __init__(self) -> None:
        self._damage: OrderedDict[int, Damage] = OrderedDict()  # By serial number.

    def inherited(self, picture: CodedPicture, also: tuple[Missing, ...] = ()) -> Damage | None:
        """The damage that reaches a picture through its references."""
        found = []
        for reference in (*picture.prediction.references, *also):
            if isinstance(reference, Missing):
                found.append(Damage(reference.before, (reference.cause,)))
            elif reference in self._damage:
                self._damage.move_to_end(reference)
                found.append(self._damage[reference])
        return _join([each for each in found if each.origin >= picture.prediction.horizon])

    def add(
        self, picture: CodedPicture, own: tuple[Cause, ...], also: tuple[Missing, ...] = ()
    ) -> Damage | None:
        """Take note of a picture, and of the causes of its `own` damage.

        None says that it equals the undamaged one.
        """
        damage = self.inherited(picture, also)
        if own:
            new = Damage(picture.serial, own)
            damage = _join([new, damage] if damage and not picture.lost else [new])
        if damage:
            self._damage[picture.serial] = damage
            if len(self._damage) > _REMEMBERED:
                self._damage.popitem(last=False)
        return damage


def _join(damages: list[Damage]) -> Damage | None:
    if not damages:
        return None
    causes = {cause for damage in damages for cause in damage.causes}
    return Damage(max(damage.origin for damage in damages), tuple(sorted(causes)))
