"""Ctrl-C on entry to each Python function that FFmpeg calls for its input."""

import io
import signal
from itertools import count

import pytest
from stored import COUNT, stored, write

from fse_codec.input.containers.hls import Playlist
from fse_codec.input.feed import Feed, ProgramFile
from fse_codec.input.routing import open_source


class OwnFile(io.BytesIO):
    pass


@pytest.fixture(autouse=True)
def ordinary_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def playlist(tmp_path):
    path = tmp_path / "list.m3u8"
    write(str(path), "ts", format="hls", hls_time="0.4", hls_list_size="0")
    return path


def signal_at(place, owner, name, patch):
    """Returns a list that gains an entry when the signal is sent."""
    places, method, sent = count(), getattr(owner, name), []

    def interrupted(*arguments):
        if next(places) == place:
            sent.append(place)
            signal.raise_signal(signal.SIGINT)
        return method(*arguments)

    patch.setattr(owner, name, interrupted)
    return sent


def packet_count(what):
    with open_source(what) as source:
        return len(list(source.packets()))


@pytest.mark.parametrize(
    ("owner", "name", "kind"),
    [
        (Playlist, "open", None),
        (Feed, "read", None),
        (ProgramFile, "seek", "vob"),
        (ProgramFile, "read", "vob"),
        (OwnFile, "read", "avi"),
        (OwnFile, "seek", "avi"),
    ],
)
def test_it_is_raised(owner, name, kind, playlist, monkeypatch, capfd):
    for place in range(20):
        with monkeypatch.context() as patch:
            sent = signal_at(place, owner, name, patch)
            try:
                assert packet_count(OwnFile(stored(kind)) if kind else playlist) == COUNT
                assert place and not sent
            except KeyboardInterrupt:
                assert sent
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert capfd.readouterr().err == ""


def test_it_ends_the_wait_for_an_unfinished_playlist(playlist, monkeypatch):
    playlist.write_text(playlist.read_text().replace("#EXT-X-ENDLIST", ""))
    signal_at(1, Playlist, "open", monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        packet_count(playlist)


def test_a_handler_that_raises_nothing_costs_no_segment(playlist, monkeypatch):
    heard = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    signal_at(1, Playlist, "open", monkeypatch)
    assert (packet_count(playlist), heard) == (COUNT, [signal.SIGINT])
