"""Clean HEVC on frame threads."""

from __future__ import annotations

import av
import numpy as np

from fse_codec.bitstream.picture import CodedPicture, Risk, Slice
from fse_codec.decoding.codecs.hevc_tails import extended, without_last_substream
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.threaded import Call, Inspect, NotCleanError, ThreadedDecoder
from fse_codec.ffmpeg.buffers import Buffer


class ThreadedHevc(ThreadedDecoder):
    """A picture that may lack its tail is decoded twice more, as in the loop."""

    edge_alignment = 8

    def _send_picture(self, data: bytes, task: Task) -> Call:
        if Risk.TAIL not in task.risk:
            return super()._send_picture(data, task)
        picture, original = task.picture, []

        def keep(call: Call, frame: av.VideoFrame, buffer: Buffer, has_hole: bool) -> None:
            original.append((call, frame, buffer, has_hole))

        def must_differ(call: Call, frame: av.VideoFrame, buffer: Buffer, has_hole: bool) -> None:
            if not original or (not has_hole and buffer.equals(original[0][2])):
                raise NotCleanError

        def must_equal(call: Call, frame: av.VideoFrame, buffer: Buffer, has_hole: bool) -> None:
            if not original or not buffer.equals(original[0][2]):
                raise NotCleanError
            self._inspect(*original.pop())

        call = self._send(data, task, keep)
        if shortened := without_last_substream(picture.parts[0].slices):
            self._send_again(picture, shortened, must_differ)
        self._send_again(picture, picture.parts[0].slices, must_equal)
        return call

    def _send_again(self, picture: CodedPicture, slices: list[Slice], inspect: Inspect) -> None:
        assert picture.rewriter
        assert picture.coding.scan
        for throwaway in picture.rewriter.reset():
            self._send(throwaway, None)
        nothing = np.zeros(picture.coding.scan.addresses.size, bool)
        self._send(picture.rewriter.rewrite(extended(slices), nothing, None), None, inspect)
