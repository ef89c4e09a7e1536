"""The streams that travel with the video: copied where the container allows it."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import cast

import av
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.stream import Stream

from fse_codec.ffmpeg.versions import fraction
from fse_codec.writing.clock import Clock, Track
from fse_codec.writing.muxing import Y4M, add_copy, can_hold, codec_name, copy_labels

AUDIO_ENCODERS = {"webm": "libopus", "mpeg": "mp2", "vob": "mp2", "mxf": "pcm_s16le"}
BITS_PER_CHANNEL = 96_000  # Per second; transparent for AAC and Opus.
FALLBACK_SAMPLE_RATE = 48_000
ADTS_SYNC = b"\xff\xf0"


class CopiedStream:
    """Passes packets through, leaving out only those too damaged for the muxer."""

    def __init__(self, container: OutputContainer, source: Stream, clock: Clock) -> None:
        self.source = source
        self.rejected = 0
        self._container, self._clock = container, clock
        self._track: Track[av.Packet] = Track(clock)
        self._tick = fraction(source.time_base) or Fraction(1, 90_000)
        self._last_dts: int | None = None
        self._is_adts = codec_name(source) == "aac" and not source.codec_context.extradata
        self._stream = self._add_stream()

    def write(self, packet: av.Packet, video_time: Fraction) -> None:
        stamp = packet.pts if packet.dts is None else packet.dts
        time = None if stamp is None else stamp * self._tick
        if self.source.type != "audio":
            # Subtitles are too sparse to tell a jump from a pause, so they follow the video.
            shift = self._clock.nearest_shift(time or video_time, video_time)
            self._send(packet, video_time if time is None else time + shift)
        elif self._is_adts and bytes(memoryview(packet)[:2]) < ADTS_SYNC:
            self.rejected += 1  # The muxer would take it, and all that follow, for raw AAC.
        else:
            for placed in self._track.push(packet, time, (packet.duration or 0) * self._tick):
                self._send(*placed)

    def finish(self) -> None:
        for placed in self._track.flush():
            self._send(*placed)

    def _add_stream(self) -> Stream:
        return add_copy(self._container, self.source)

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        packet.pts = packet.dts = round(time / self._tick)
        self._mux(packet)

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


class ConvertedAudio(CopiedStream):
    """Audio in a codec that the container cannot hold, encoded again as ffmpeg would."""

    def finish(self) -> None:
        super().finish()
        self._encode(None)

    def _add_stream(self) -> Stream:
        source = _audio(self.source)
        name = audio_encoder(self._container.format.name)
        rates = av.Codec(name, "w").audio_rates
        rate = source.rate if not rates or source.rate in rates else FALLBACK_SAMPLE_RATE
        channels = min(source.channels, 2) if name == "mp2" else source.channels
        stream = cast(AudioStream, self._container.add_stream(name, rate, layout=f"{channels}c"))
        stream.codec_context.bit_rate = BITS_PER_CHANNEL * channels
        copy_labels(self.source, stream)
        self._resampler: av.AudioResampler | None = None
        self._input: tuple[str, str, int] | None = None
        return stream

    def _send(self, packet: av.Packet, time: Fraction) -> None:
        target = _audio(self._stream)
        try:
            frames = _audio(self.source).decode(packet)
        except av.FFmpegError:
            self.rejected += 1
            return
        for frame in frames:
            frame.pts, frame.time_base = round(time * frame.rate), Fraction(1, frame.rate)
            time += Fraction(frame.samples, frame.rate)
            # Broadcasts switch between stereo and 5.1, and a resampler takes one kind of input.
            described = frame.format.name, frame.layout.name, frame.rate
            if self._resampler is None or described != self._input:
                self._resampler = av.AudioResampler(target.format, target.layout, target.rate)
                self._input = described
            for resampled in self._resampler.resample(frame):
                self._encode(resampled)

    def _encode(self, frame: av.AudioFrame | None) -> None:
        for packet in cast(AudioStream, self._stream).encode(frame):
            self._mux(packet)


def _audio(stream: Stream) -> av.AudioCodecContext:
    return cast(AudioStream, stream).codec_context


def audio_encoder(format: str) -> str:
    return AUDIO_ENCODERS.get(format, "aac")


def add_companion(
    container: OutputContainer, stream: Stream, clock: Clock, note: Callable[[str], None]
) -> CopiedStream | None:
    """Copy `stream`, convert it or leave it out, and say which unless it is copied."""
    format, codec = container.format.name, codec_name(stream)
    label = f"stream {stream.index} ({codec})"
    if format == Y4M or container.default_audio_codec == "none":
        note("this format holds only video; the other streams are left out")
    elif stream.type == "audio" and not (stream.codec_context and _audio(stream).rate):
        note(f"{label} is left out: none of its audio could be read")
    elif (stream.type == "attachment" and format == "matroska") or (
        stream.type in ("audio", "subtitle") and can_hold(format, stream)
    ):
        return CopiedStream(container, stream, clock)
    elif stream.type == "audio":
        note(f"{label} is converted to {audio_encoder(format)}: {format} cannot hold it")
        return ConvertedAudio(container, stream, clock)
    elif stream.type == "subtitle":
        homes = {".mkv": "matroska", ".mp4": "mp4", ".ts": "mpegts"}
        hint = next((f"; {end} can" for end, home in homes.items() if can_hold(home, stream)), "")
        note(f"{label} is left out: {format} cannot hold it{hint}")
    else:
        note(f"{label} is left out: it is neither audio nor subtitles")
    return None
