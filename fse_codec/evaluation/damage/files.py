"""From a clean file to a damaged one and its record."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import av
from av.stream import Stream

from fse_codec.errors import InvalidInputError
from fse_codec.evaluation.damage.channel import Channel, Damage, Kind
from fse_codec.evaluation.damage.datagrams import drop_datagrams
from fse_codec.evaluation.damage.packets import Hit, PacketDamager
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.names import StrPath, local_path
from fse_codec.input.routing import open_source
from fse_codec.input.rtp.source import LinkSource
from fse_codec.input.source import Source
from fse_codec.writing.files import check_outputs, new_output, write_json
from fse_codec.writing.muxing import (
    add_copy,
    can_hold,
    choose_format,
    codec_name,
    open_output,
)

RECORD_VERSION = 1
NO_TIMESTAMPS: Any = av.format.Flags.no_timestamps.value

Stamps = list[int | None]


def damage_file(
    source: StrPath,
    output: StrPath,
    damage: Damage,
    *,
    record: StrPath | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write a damaged copy of `source`, without encoding it again, and return the record.

    The record is also written to `record` if that is given.
    """
    if output == "-":
        raise InvalidInputError("the damaged copy needs a file name")
    check_outputs([output, record], inputs=[source], overwrite=overwrite)
    format = choose_format(output)
    if damage.kind == Kind.DATAGRAMS and format != "mpegts":
        raise InvalidInputError(
            "datagrams are lost from MPEG-TS; give the output the extension .ts"
        )
    channel = Channel(damage)
    with (
        open_source(source, mark_gaps=False) as clean,
        new_output(output, overwrite=overwrite) as draft,
    ):
        if clean.transport.live:
            raise InvalidInputError(f"{clean.name} is not a file; record it first")
        if damage.kind == Kind.DATAGRAMS:
            hits, stamps = _lose_datagrams(clean, draft, damage, channel)
        else:
            hits, stamps = _remux(clean, draft, format, output, damage, channel)
        context = clean.stream.codec_context
        document = {
            "version": RECORD_VERSION,
            "input": Path(source).name,
            "output": Path(output).name,
            "codec": codec_name(clean.stream),
            "width": context.width,
            "height": context.height,
            **asdict(damage),
            "units": channel.units,
            "hits": _with_times(hits, stamps, float(clean.stream.time_base or 0)),
        }
    if record is not None:
        write_json(record, document, overwrite=overwrite)
    return document


def _remux(
    clean: Source, path: Path, format: str, name: object, damage: Damage, channel: Channel
) -> tuple[list[Hit], Stamps]:
    video, context = clean.stream, clean.stream.codec_context
    if not can_hold(format, video):
        raise InvalidInputError(f"{name} cannot hold {codec_name(video)} video as it is")
    damager = PacketDamager(codec_name(video), context.extradata or b"", damage.kind, channel)
    hits: list[Hit] = []
    stamps: Stamps = []
    with open_output(path, format, name) as container:
        streams: list[Stream] = [video, *(s for s in clean.companions if can_hold(format, s))]
        copies = {stream.index: add_copy(container, stream) for stream in streams}
        container.metadata.update(clean.container.metadata)
        needs_times = not container.format.flags & NO_TIMESTAMPS
        for packet in clean.packets(all_streams=True):
            index = packet.stream.index
            if index == video.index:
                if needs_times and packet.pts is None and packet.dts is None and not stamps:
                    raise InvalidInputError(
                        f"{clean.name} has no timestamps, which {name} needs; "
                        "keep its format, or put it into a container first"
                    )
                size, spared = (context.width, context.height), len(stamps) < damage.spare
                data, new_hits = damager.damage(bytes(packet), size, spared)
                hits += [{"packet": len(stamps), **hit} for hit in new_hits]
                stamps.append(packet.pts)
                if not data:
                    continue
                packet = _with_data(packet, data) if new_hits else packet
            if index in copies:
                packet.stream = copies[index]
                container.mux(packet)
    if not stamps:
        raise InvalidInputError(f"{clean.name} has no pictures")
    return hits, stamps


def _lose_datagrams(
    clean: Source, path: Path, damage: Damage, channel: Channel
) -> tuple[list[Hit], Stamps]:
    with TemporaryDirectory() as folder:
        transport = local_path(clean.name)
        if clean.container.format.name != "mpegts" or isinstance(clean, LinkSource):
            transport, harmless = Path(folder, "clean.ts"), Damage(Kind.PICTURES, rate=0)
            _remux(clean, transport, "mpegts", "MPEG-TS", harmless, Channel(harmless))
        offsets: list[int] = []
        stamps: Stamps = []
        with open_source(transport, mark_gaps=False) as source:
            scale = fraction(source.stream.time_base) / (fraction(clean.stream.time_base) or 1)
            for packet in source.packets():
                offsets.append(max([packet.pos or 0, *offsets[-1:]]))
                stamps.append(None if packet.pts is None else round(packet.pts * scale))
        with transport.open("rb") as reader, path.open("wb") as writer:
            return drop_datagrams(reader, writer, channel, offsets, damage.spare), stamps


def _with_data(packet: av.Packet, data: bytes) -> av.Packet:
    changed = av.Packet(len(data))  # FFmpeg's own buffer, with the padding that its parsers need.
    changed.update(data)
    changed.pts, changed.dts, changed.duration = packet.pts, packet.dts, packet.duration or 0
    changed.time_base, changed.is_keyframe = packet.time_base, packet.is_keyframe
    return changed


def _with_times(hits: list[Hit], stamps: Stamps, tick: float) -> list[Hit]:
    """Add each hit's timestamp in the input, and its picture's number in display order."""
    known = [stamp for stamp in stamps if stamp is not None]
    places = {stamp: place for place, stamp in enumerate(sorted(known))}
    timed = []
    for hit in hits:
        pts = stamps[hit["packet"]]
        time = None if pts is None else round(pts * tick, 6)
        place = places[pts] if pts is not None and len(known) == len(stamps) else None
        timed.append({"picture": place, "pts": pts, "pts_time": time, **hit})
    return timed
