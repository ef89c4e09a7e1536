"""A pipe is read ahead only while its sender is ahead."""

import os
import threading

import pytest
from streams import drop_pictures, drop_slice, encode, frames_of, mux, same, statuses

import fse_codec
from fse_codec.input import pipes


def through_a_pipe(data, written=None):
    reading, writing = os.pipe()

    def send():
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(data)
            pipe.flush()
            if written:
                written.wait(30)

    threading.Thread(target=send, daemon=True).start()
    return os.fdopen(reading, "rb")


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_reading_ahead_changes_nothing(codec, monkeypatch):
    coded = encode(codec, "slices=2:ctu=32" if codec == "hevc" else "slices=2", count=60, b=2)
    data = mux(drop_pictures(drop_slice(coded, codec, 24, 1), 6, 40), codec)
    results = []
    for backlog in (True, False):
        monkeypatch.setattr(pipes.Pipe, "has_backlog", lambda self, answer=backlog: answer)
        with through_a_pipe(data) as pipe, fse_codec.open(pipe) as video:
            results.append(list(video))
    assert statuses(results[0]) == statuses(results[1])
    assert len(results[0]) == 60
    assert all(map(same, *map(frames_of, results)))


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_sender_that_pauses_has_its_pictures_shown(codec):
    resume, options = threading.Event(), {"analyzeduration": "1"}
    data = mux(encode(codec, count=60, b=2), codec)
    with through_a_pipe(data, resume) as pipe, fse_codec.open(pipe, options=options) as video:
        timer = threading.Timer(20, resume.set)
        timer.start()
        shown = [picture for picture, _ in zip(video, range(50), strict=False)]
        assert not resume.is_set()
        resume.set()
        timer.cancel()
    assert statuses(shown) == "." * 50
