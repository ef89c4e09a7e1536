"""The decoder, for a loop that demuxes or depacketises by itself."""

from __future__ import annotations

from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import Gap, ReceivedPacket, Transport
from fse_codec.concealment.settings import preset_settings
from fse_codec.errors import InvalidInputError
from fse_codec.input.packets import LOSSY_FORMATS, receive
from fse_codec.picture import Cause, Picture
from fse_codec.pipeline import Pipeline


class Decoder:
    """Decodes packets into pictures, concealing damage inside the decoding loop.

    Args:
        codec: A decoder's name, such as "h264", or a PyAV video stream. A stream brings its
            configuration along, which length-prefixed formats such as MP4 need.
        preset: "fast", "balanced" or "best".
        conceal: With False, damage is reported and the holes just repeat the last picture.
        track_spread: Measure `Picture.spread`, which decodes damaged groups a second time.
            "best" always does, and `conceal=False` never.

    One decoder serves one thread at a time; any number of decoders may run at once.
    """

    def __init__(
        self,
        codec: str | VideoStream,
        *,
        preset: str = "balanced",
        conceal: bool = True,
        track_spread: bool = False,
    ) -> None:
        settings = preset_settings(preset, track_spread)
        lossy = isinstance(codec, VideoStream) and codec.container.format.name in LOSSY_FORMATS
        transport = Transport(loses_packets=lossy, live=True)
        self._pipeline = Pipeline(codec, settings if conceal else None, transport)

    @property
    def skipped(self) -> int:
        """How many leading pictures were left out because they had nothing to show."""
        return self._pipeline.skipped

    def decode(
        self,
        packet: av.Packet | bytes | None = None,
        *,
        incomplete: bool = False,
        after_loss: bool = False,
    ) -> list[Picture]:
        """The pictures that are ready, in display order.

        None flushes, and so does the empty `av.Packet` with which a demuxer ends. Empty bytes do
        not: they hold no picture, and only pass on `incomplete` and `after_loss`.

        Args:
            packet: One or more whole pictures, as a demuxer gives them.
            incomplete: The packet's end is missing. After a lost fragment, leave out the rest of
                that unit.
            after_loss: Data was lost between the previous packet and this one.
        """
        if packet is not None and not isinstance(
            packet, av.Packet | bytes | bytearray | memoryview
        ):
            raise InvalidInputError(
                f"a packet is an av.Packet or bytes, not {type(packet).__name__}"
            )
        if packet is None or (isinstance(packet, av.Packet) and not packet.size and not incomplete):
            return list(self._pipeline.flush())
        received = (
            receive(packet) if isinstance(packet, av.Packet) else ReceivedPacket(bytes(packet))
        )
        if incomplete:
            received = replace(received, gaps=(Gap(len(received.data), Cause.PACKET_LOSS),))
        if after_loss:
            received = replace(received, loss_before=Cause.PACKET_LOSS)
        return list(self._pipeline.decode(received))
