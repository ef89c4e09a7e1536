"""The streams that travel with the video: copied where the container allows it."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import cast

import av
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.stream import Stream

from fse_codec.decoding.codecs.base import make_packet
from fse_codec.ffmpeg.versions import fraction
from fse_codec.writing import adts
from fse_codec.writing.audio import AudioEncoder
from fse_codec.writing.audio_check import AudioCheck
from fse_codec.writing.clock import Clock, Track
from fse_codec.writing.muxing import Y4M, Note, add_copy, can_hold, codec_name, copy_labels
from fse_codec.writing.subtitles import TextFormat, read_text, text_format

AUDIO_ENCODERS = {"webm": "libopus", "mpeg": "mp2", "vob": "mp2", "mxf": "pcm_s16le"}
FALLBACK_SAMPLE_RATE = 48_000


class CopiedStream:
    """Passes packets through, leaving out only those too damaged for a decoder or the muxer."""

    def __init__(
        self, container: OutputContainer, source: Stream, clock: Clock, note: Note
    ) -> None:
        self.source = source
        self.rejected = 0
        self._container, self._clock, self._note = container, clock, note
        self._track: Track[av.Packet] = Track(clock)
        self._tick = fraction(source.time_base) or Fraction(1, 90_000)
        self._last_dts: int | None = None
        self._check = AudioCheck(source)
        self._stream = self._add_stream()

    def write(self, packet: av.Packet) -> None:
        for intact in self._check.push(packet):
            self._place(intact)

    def finish(self) -> None:
        for packet in self._check.flush():
            self._place(packet)
        for placed in self._track.flush():
            self._send(*placed)
        self.rejected += self._check.rejected

    def _place(self, packet: av.Packet) -> None:
        stamp = packet.pts if packet.dts is None else packet.dts
        time = None if stamp is None else stamp * self._tick
        if self.source.type != "audio":
            # Subtitles are too sparse to tell a jump from a pause, so they follow the others.
            now = self._clock.reached or Fraction(0)
            self._send(packet, now if time is None else time + self._clock.nearest_shift(time))
        elif (duration := self._duration(packet)) is None:
            self.rejected += 1
        else:
            packet.duration = round(duration / self._tick)
            for placed in self._track.push(packet, time, duration):
                self._send(*placed)

    def _add_stream(self) -> Stream:
        return add_copy(self._container, self.source)

    def _duration(self, packet: av.Packet) -> Fraction | None:
        """In seconds; None if the packet cannot be used."""
        if not _is_adts(self.source):
            return (packet.duration or 0) * self._tick
        # The demuxer knows only the rate that it probed. And the muxer would take a frame with a
        # broken header, and all that follow, for raw AAC.
        header = adts.read_header(bytes(packet))
        return header[1] if header else None

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        packet.pts = packet.dts = round(time / self._tick)
        self._mux(packet)

    def _decode(self, packet: av.Packet) -> list[av.AudioFrame]:
        try:
            return _audio(self.source).decode(packet)
        except av.FFmpegError:
            self.rejected += 1
            return []

    def _mux(self, packet: av.Packet) -> None:
        # Order is kept in the muxer's own ticks, which may be coarser than the input's.
        tick = fraction(self._stream.time_base) or self._tick
        ratio = fraction(packet.time_base) / tick
        dts = round((packet.pts or 0) * ratio)
        if self._last_dts is not None:
            dts = max(dts, self._last_dts + (self.source.type == "audio"))
        packet.pts = packet.dts = self._last_dts = dts
        packet.duration = round((packet.duration or 0) * ratio)
        packet.stream, packet.time_base = self._stream, tick
        try:
            self._container.mux(packet)
        except OSError:
            raise
        except av.FFmpegError:
            self.rejected += 1


class SteadiedAac(CopiedStream):
    """AAC from a transport, for a container that states one layout and rate for the whole stream.

    Frames that have the first frame's are copied, and the others are converted to them.
    """

    _first: adts.Configuration | None = None
    _encoder: AudioEncoder | None = None
    _converted_from = Fraction(0)

    def finish(self) -> None:
        super().finish()
        self._end_conversion(None)

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        header = adts.read_header(bytes(packet))
        assert header
        self._first = first = self._first or header[0]
        if header[0] == first:
            self._end_conversion(time)
            super()._send(packet, time)
        elif frames := self._decode(packet):
            self._mux_converted(self._converter(first, frames[0], time).encode(frames, time), None)

    def _converter(
        self, first: adts.Configuration, frame: av.AudioFrame, time: Fraction
    ) -> AudioEncoder:
        if self._encoder is None:
            context = av.CodecContext.create("aac", "w")
            context.layout = first.layout or _audio(self._stream).layout
            context.sample_rate, context.format = first.rate, "fltp"
            self._encoder, self._converted_from = AudioEncoder(context), time
            self._note(
                f"stream {self.source.index} (aac) changes to {_described(frame)}; that part is "
                f"converted to {_described(context)}, as {self._container.format.name} "
                "cannot hold a change; .ts can"
            )
        return self._encoder

    def _end_conversion(self, time: Fraction | None) -> None:
        if self._encoder:
            self._mux_converted(self._encoder.flush(), time)
        self._encoder = None

    def _mux_converted(self, packets: Iterable[av.Packet], end: Fraction | None) -> None:
        assert self._first
        for encoded in packets:
            tick, pts, duration = fraction(encoded.time_base), encoded.pts or 0, encoded.duration
            middle = (pts + Fraction(duration or 0, 2)) * tick
            # The encoder adds a frame before its first sample, and fills up its last.
            if self._converted_from < middle and (end is None or middle < end):
                packet = make_packet(self._first.wrap(bytes(encoded)))
                packet.pts, packet.duration, packet.time_base = pts, duration, tick
                packet.is_keyframe = True
                self._mux(packet)


class ConvertedAudio(CopiedStream):
    """Audio in a codec that the container cannot hold, encoded again as ffmpeg would."""

    _first: str | None = None

    def finish(self) -> None:
        super().finish()
        for packet in self._encoder.flush():
            self._mux(packet)

    def _add_stream(self) -> Stream:
        source = _audio(self.source)
        name = audio_encoder(self._container.format.name)
        rates = av.Codec(name, "w").audio_rates
        rate = source.rate if not rates or source.rate in rates else FALLBACK_SAMPLE_RATE
        channels = min(source.channels, 2) if name == "mp2" else source.channels
        stream = cast(AudioStream, self._container.add_stream(name, rate, layout=f"{channels}c"))
        copy_labels(self.source, stream)
        self._encoder = AudioEncoder(stream.codec_context)
        return stream

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        if not (frames := self._decode(packet)):
            return
        self._first = self._first or _described(frames[0])
        if _described(frames[0]) != self._first:
            self._note(
                f"stream {self.source.index} changes to {_described(frames[0])}; "
                f"all of it is converted to {_described(_audio(self._stream))}"
            )
        for encoded in self._encoder.encode(frames, time):
            self._mux(encoded)


class ConvertedText(CopiedStream):
    """Subtitles in a text codec that the container cannot hold."""

    @property
    def _text(self) -> TextFormat:
        found = text_format(self.source, self._container.format.name)
        assert found
        return found

    def _add_stream(self) -> Stream:
        stream = self._text.add_stream(self._container, self.source)
        stream.time_base = self._tick
        copy_labels(self.source, stream)
        return stream

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        try:
            text = read_text(self.source, packet)
        except av.FFmpegError:
            self.rejected += 1
            return
        if text:
            cue = make_packet(self._text.pack(text))
            cue.duration, cue.time_base, cue.is_keyframe = packet.duration, self._tick, True
            super()._send(cue, time)


def _audio(stream: Stream) -> av.AudioCodecContext:
    return cast(AudioStream, stream).codec_context


def _described(audio: av.AudioFrame | av.AudioCodecContext) -> str:
    return f"{audio.layout.name} at {audio.sample_rate} Hz"


def _is_adts(stream: Stream) -> bool:
    return codec_name(stream) == "aac" and not stream.codec_context.extradata


def is_unheard(stream: Stream) -> bool:
    """Whether it is audio of which nothing was found when the input was opened."""
    return stream.type == "audio" and not (stream.codec_context and _audio(stream).rate)


def audio_encoder(format: str) -> str:
    return AUDIO_ENCODERS.get(format, "aac")


def add_companion(
    container: OutputContainer, stream: Stream, clock: Clock, note: Note
) -> CopiedStream | None:
    """Copy `stream`, convert it or leave it out, and say which unless it is copied."""
    format, codec = container.format.name, codec_name(stream)
    label = f"stream {stream.index} ({codec})"
    if format == Y4M or container.default_audio_codec == "none":
        note("this format holds only video; the other streams are left out")
    elif is_unheard(stream):
        note(f"{label} is left out: none of its audio could be read before the output began")
    elif (stream.type == "attachment" and format == "matroska") or (
        stream.type in ("audio", "subtitle") and can_hold(format, stream)
    ):
        kind = SteadiedAac if _is_adts(stream) and format != "mpegts" else CopiedStream
        return kind(container, stream, clock, note)
    elif stream.type == "audio":
        note(f"{label} is converted to {audio_encoder(format)}: {format} cannot hold it")
        return ConvertedAudio(container, stream, clock, note)
    elif text := text_format(stream, format):
        note(f"{label} is converted to {text.codec}, without its styles: {format} cannot hold it")
        return ConvertedText(container, stream, clock, note)
    elif stream.type == "subtitle":
        homes = {".mkv": "matroska", ".mp4": "mp4", ".ts": "mpegts"}
        hint = next((f"; {end} can" for end, home in homes.items() if can_hold(home, stream)), "")
        note(f"{label} is left out: {format} cannot hold it{hint}")
    else:
        note(f"{label} is left out: it is neither audio nor subtitles")
    return None
