"""Turns groups into segments: copied where they are clean, and replaced where they are not."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import av
import numpy as np
from av.video.stream import VideoStream

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.decoding.group import Group
from fse_codec.ffmpeg.frames import plane_samples
from fse_codec.ffmpeg.library import reorder_depth
from fse_codec.ffmpeg.versions import fraction
from fse_codec.writing.look import Look, frame_to_encode
from fse_codec.writing.muxing import MP4_FORMATS, Note, codec_name
from fse_codec.writing.splicing.codecs import new_syntax, obstacle
from fse_codec.writing.splicing.replacement import Replacer, Run
from fse_codec.writing.splicing.segments import Sample, Segment, Slot, decode_afresh
from fse_codec.writing.splicing.selection import NOTHING, Copy, Selection, select
from fse_codec.writing.splicing.syntax import CannotSpliceError, Syntax

_SHORTEST_COPY = 8  # Pictures before damage. Fewer are not worth the bytes of a second key frame.
_LONGEST_USUAL_GROUP = 600  # Pictures.


class Splicer:
    def __init__(self, source: VideoStream, format: str, note: Note) -> None:
        self.syntax = new_syntax(source, format)
        self._source, self._note = source, note
        self._can_replace = obstacle(source, format) is None
        self._hides_preroll = format in MP4_FORMATS
        self._replacer = Replacer(source, note)
        self._run: Run | None = None
        self._is_copying = True  # The output's decoder has what the source's has.
        self._unshown: list[Sample] = []  # Whole groups before an edit list's start.
        self._delay = reorder_depth(source.codec_context)
        self._needlessly_replaced = 0
        self._key_size = self._picture_size = 0.0

    def push(self, group: Group, slots: list[Slot]) -> Iterator[Segment]:
        """`slots` are those of the group's pictures."""
        self._measure(group)
        chosen, samples = self._choose(group, slots)
        if not (self._can_replace or chosen.reaches_end):
            raise CannotSpliceError
        first, end = chosen.pictures.start, chosen.pictures.stop
        if not chosen.copies:
            if not group.continues:  # Players could seek to here, and still can.
                yield from self.flush()
            for packet in group.packets:
                self.syntax.skip(packet)
        yield from self._replace(group, slots, range(first))
        if chosen.pictures:
            yield from self.flush()
            yield Segment(self._unshown * (not first) + samples, slots[first:end], False)
        self._unshown = self._unshown + samples if samples and not slots else []
        yield from self._replace(group, slots, range(end, len(slots)))
        self._is_copying = chosen.reaches_end
        self._hides_preroll &= not slots
        self._watch_for_waste(group, chosen)

    def flush(self) -> Iterator[Segment]:
        run, self._run = self._run, None
        if run:
            yield self._replacer.encode(run, self._delay)

    def _choose(self, group: Group, slots: list[Slot]) -> tuple[Selection, list[Sample]]:
        """Go on copying, or start again at the key frame, whichever keeps more."""
        whole = select(group, with_leading=True, hides_preroll=self._hides_preroll)
        onward = whole if self._is_copying else NOTHING
        if self._can_replace and not onward.reaches_end and _begins_with_key(group):
            key = group.packets[group.coded[0].reception.packet - group.first_packet]
            key = self.syntax.salvage(group.coded[0]) if key.gaps else key
            is_closed = self.syntax.is_closed(key)
            afresh = whole if is_closed else select(group, with_leading=False, hides_preroll=False)
            gains = len(afresh.copies) > len(onward.copies) or afresh.reaches_end
            if gains and afresh.pictures and _is_worthwhile(afresh):
                trial = deepcopy(self.syntax)
                trial.resume(key)
                with suppress(HeaderError, av.FFmpegError):
                    samples = self._copy(trial, group, afresh, slots)
                    if self._shows_the_same(group, afresh, samples, only_key=is_closed):
                        self.syntax = trial
                        return afresh, samples
        if onward.copies and (group.continues or _is_worthwhile(onward)):
            with suppress(HeaderError):
                return onward, self._copy(self.syntax, group, onward, slots)
        return NOTHING, []

    def _copy(
        self, syntax: Syntax, group: Group, chosen: Selection, slots: list[Slot]
    ) -> list[Sample]:
        samples, done = [], 0
        for copy in chosen.copies:
            for packet in group.packets[done : copy.packets.start]:
                syntax.skip(packet)
            done, stamp = copy.packets.stop, group.packets[copy.packets.start].stamp
            is_key = stamp.key or copy.coded.entry is not None
            if copy.picture is None:
                slot = Slot(-1, (stamp.pts or 0) * fraction(stamp.time_base))
            else:
                slot = slots[copy.picture]
            first, *rest = _whole_packets(syntax, group, copy)
            side_data = stamp.side_data * syntax.keeps_side_data
            samples.append(Sample(syntax.copy(first, is_key), slot, is_key, side_data))
            if rest:  # In one packet, FFmpeg would miss a parameter set between the fields.
                data = b"".join(syntax.copy(packet, False) for packet in rest)
                samples.append(Sample(data, slot, False, is_second_field=True))
        for packet in group.packets[done:]:
            syntax.skip(packet)
        return samples

    def _shows_the_same(
        self, group: Group, chosen: Selection, samples: list[Sample], only_key: bool
    ) -> bool:
        """Nothing but decoding proves that the pictures need none from before the key frame."""
        if only_key:
            chosen = replace(chosen, copies=chosen.copies[:1])
            samples = [sample for sample in samples if sample.slot is samples[0].slot]
        indexes = sorted(copy.picture for copy in chosen.copies if copy.picture is not None)
        frames = list(decode_afresh(codec_name(self._source), (s.data for s in samples)))
        return len(frames) == len(indexes) and all(
            np.array_equal(plane_samples(frame, 0), plane_samples(group.pictures[index].frame, 0))
            for frame, index in zip(frames, indexes, strict=True)
        )

    def _replace(self, group: Group, slots: list[Slot], which: range) -> Iterator[Segment]:
        for index in which:
            frame = frame_to_encode(group.pictures[index])
            look = Look.of(frame, self._source)
            if self._run and (self._run.is_full or self._run.look != look):
                yield from self.flush()
            run = self._run = self._run or Run(self.syntax.recipe(), look, self._key_size)
            run.budget += self._picture_size * bool(run.frames)
            run.frames.append(frame)
            run.slots.append(slots[index])

    def _measure(self, group: Group) -> None:
        """Follow what the source spends on its pictures, and how deep it reorders them."""
        sizes = [len(packet.data) for packet in group.packets]
        if sizes and not group.continues:
            self._key_size = sizes.pop(0)
        if sizes:
            self._picture_size = sum(sizes) / max(sum(not c.lost for c in group.coded) - 1, 1)
        serials = [coded.serial for coded in group.origins if coded and not coded.lost]
        if serials != sorted(serials):
            waiting = (sum(s < serial for s in serials[at:]) for at, serial in enumerate(serials))
            self._delay = max(self._delay, *waiting)

    def _watch_for_waste(self, group: Group, chosen: Selection) -> None:
        is_wasted = group.is_clean and not chosen.copies
        self._needlessly_replaced = (self._needlessly_replaced + len(group.pictures)) * is_wasted
        if self._needlessly_replaced > _LONGEST_USUAL_GROUP:
            self._note("clean pictures are encoded again: no key frame lets the copying go on")


def _whole_packets(syntax: Syntax, group: Group, copy: Copy) -> list[ReceivedPacket]:
    packets = group.packets[copy.packets.start : copy.packets.stop]
    if not any(packet.gaps for packet in packets):
        return packets
    for packet in packets:
        syntax.skip(packet)
    return [syntax.salvage(copy.coded)]


def _begins_with_key(group: Group) -> bool:
    return not group.continues and any(c.kind == "I" and not c.lost for c in group.coded[:1])


def _is_worthwhile(chosen: Selection) -> bool:
    return chosen.reaches_end or len(chosen.copies) >= _SHORTEST_COPY
