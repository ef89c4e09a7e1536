"""Follows damage from picture to picture along their references."""

from __future__ import annotations

from collections import OrderedDict

from fse_codec.bitstream.picture import CodedPicture, Missing

_REMEMBERED = 256  # Far more than a decoder holds; a picture stays for as long as it is used.


class Propagation:
    def __init__(self) -> None:
        # For each picture that is not clean: the serial number of the latest damage it shows.
        self._origins: OrderedDict[int, int] = OrderedDict()

    def origin(self, picture: CodedPicture, also: tuple[Missing, ...] = ()) -> int | None:
        """The serial number of the latest damage that reaches a picture through its references."""
        origins = []
        for reference in (*picture.prediction.references, *also):
            if isinstance(reference, Missing):
                origins.append(reference.before)
            elif reference in self._origins:
                self._origins.move_to_end(reference)
                origins.append(self._origins[reference])
        horizon = picture.prediction.horizon
        return max((origin for origin in origins if origin >= horizon), default=None)

    def add(self, picture: CodedPicture, damaged: bool, also: tuple[Missing, ...] = ()) -> bool:
        """Take note of a picture, and return whether it differs from the undamaged one."""
        origin = picture.serial if damaged else self.origin(picture, also)
        if origin is None:
            return False
        self._origins[picture.serial] = origin
        if len(self._origins) > _REMEMBERED:
            self._origins.popitem(last=False)
        return True
