"""Damage to coded pictures: lost slices, lost pictures and flipped bits."""

from __future__ import annotations

from typing import Any

from fse_codec.bitstream.nal import CONFIGURATION_READERS, START_CODE, read_avc_configuration
from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.damage.channel import Channel, Kind
from fse_codec.evaluation.damage.regions import SliceLocator

Hit = dict[str, Any]

NAL_CODECS = ("h264", "hevc")
SLICED_CODECS = (*NAL_CODECS, "mpeg1video", "mpeg2video")


class PacketDamager:
    """Takes the packets of one video stream in order."""

    def __init__(self, codec: str, extradata: bytes, kind: Kind, channel: Channel) -> None:
        if kind == Kind.SLICES and codec not in SLICED_CODECS:
            raise InvalidInputError(
                f"slices can be dropped from H.264, HEVC and MPEG-1/2, not from {codec}; "
                "choose another kind of damage"
            )
        self._codec, self._kind, self._channel = codec, kind, channel
        nal_extradata = extradata if codec in NAL_CODECS else b""
        self._framing, parameter_sets = CONFIGURATION_READERS.get(codec, read_avc_configuration)(
            nal_extradata
        )
        self._locator = SliceLocator(codec, parameter_sets)

    def damage(self, data: bytes, size: tuple[int, int], spared: bool) -> tuple[bytes, list[Hit]]:
        """What is left of a packet, and what was done to it."""
        if self._kind == Kind.PICTURES:
            return (data, []) if spared or not self._channel.hits() else (b"", [{}])
        if self._codec not in SLICED_CODECS:
            return (data, []) if spared or not self._channel.hits() else self._flip(data, 0)
        head, units = self._split(data)
        regions = self._locator.locate(units, size)
        hits: list[Hit] = []
        for number, (index, region) in enumerate(regions.items()):
            if spared or not self._channel.hits():
                continue
            hit = {"slice": number, "bytes": len(units[index]), "blocks": region}
            if self._kind == Kind.SLICES:
                units[index] = b""
            else:
                header_size = 2 if self._codec == "hevc" else 1
                units[index], (flip,) = self._flip(units[index], header_size)
                hit |= flip
            hits.append(hit)
        return self._join(head, [unit for unit in units if unit]) if hits else data, hits

    def _flip(self, data: bytes, header_size: int) -> tuple[bytes, list[Hit]]:
        bit = self._channel.choose(8 * min(header_size, len(data) - 1), 8 * len(data))
        flipped = bytearray(data)
        flipped[bit // 8] ^= 0x80 >> bit % 8
        return bytes(flipped), [{"bit": bit}]

    def _split(self, data: bytes) -> tuple[bytes, list[bytes]]:
        if self._framing.length_size:
            return b"", self._framing.split(data)[0]
        # Unlike `split_annex_b`, this keeps the zero bytes that may end an MPEG-2 slice.
        head, *units = data.split(START_CODE)
        return head, units

    def _join(self, head: bytes, units: list[bytes]) -> bytes:
        if self._framing.length_size or not units:
            return self._framing.join(units)
        return START_CODE.join([head, *units])
