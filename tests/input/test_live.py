"""Live input from real senders on loopback."""

import socket
from bisect import bisect
from itertools import islice

import av
import pytest
from clips import frames, make_clip, same_pictures, samples, succeed
from senders import (
    description,
    free_port,
    rtp_datagrams,
    rtsp_camera,
    stalling_server,
    transport_datagrams,
    udp_sender,
)

import fse_codec
from fse_codec.errors import ReadError


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    options = {"x264-params": "slices=4:keyint=12:bframes=0:qp=10"}
    return make_clip(tmp_path_factory.mktemp("live") / "film.ts", count=300, options=options)


def check_repaired(video, film):
    """Losses are flagged, no picture is missing, and the clean ones are the film's."""
    pictures = list(islice(video, 60))
    assert len(pictures) == 60
    statuses = {picture.status for picture in pictures}
    assert "clean" in statuses
    assert statuses & {"concealed", "synthesized"}
    originals = {samples(frame) for frame in frames(film)}
    assert all(samples(p.frame) in originals for p in pictures if p.status == "clean")
    assert pictures[-1].frame.time - pictures[1].frame.time == pytest.approx(58 / 25)


def lossy(datagrams, period):
    return [datagram for number, datagram in enumerate(datagrams, 1) if number % period]


def test_udp_with_lost_datagrams(film):
    port = free_port()
    with (
        udp_sender(lossy(transport_datagrams(film), 23), port),
        fse_codec.open(f"udp://127.0.0.1:{port}?localaddr=127.0.0.1") as video,
    ):
        assert video.source.transport.live
        check_repaired(video, film)


def test_rtp_with_lost_datagrams(film, tmp_path):
    port = free_port()
    (tmp_path / "a.sdp").write_text(description(port))
    with (
        udp_sender(lossy(rtp_datagrams(film), 97), port),
        fse_codec.open(
            tmp_path / "a.sdp", format="sdp", options={"localaddr": "127.0.0.1"}
        ) as video,
    ):
        check_repaired(video, film)


def test_rtsp_with_lost_packets(film):
    with (
        rtsp_camera(lossy(rtp_datagrams(film), 97)) as url,
        fse_codec.open(url, options={"rtsp_transport": "tcp"}) as video,
    ):
        check_repaired(video, film)


def test_silence_ends_the_stream_and_the_file_is_finished(clean, tmp_path):
    with stalling_server(clean.read_bytes()) as url:
        said = succeed("decode", url, "-o", tmp_path / "a.mkv", "--lossless", "--timeout", 1).stderr
    assert "nothing arrived in time" in said
    assert same_pictures(frames(tmp_path / "a.mkv"), frames(clean))


def test_a_silent_or_absent_sender_is_an_error():
    with pytest.raises(ReadError, match="no video arrived within"):
        fse_codec.open(f"udp://127.0.0.1:{free_port()}?localaddr=127.0.0.1", timeout=0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ReadError, match="refused") as caught:
            fse_codec.open(f"rtsp://user:secret@127.0.0.1:{closed.getsockname()[1]}/live")
    assert "secret" not in str(caught.value)


def test_the_delay_behind_a_pipe_is_bounded(film):
    data = film.read_bytes()
    with av.open(str(film)) as container:
        starts = [packet.pos for packet in container.demux() if packet.size]

    class Pipe:
        position = 0

        def read(self, size):
            self.position += 188
            return data[self.position - 188 : self.position]

    pipe = Pipe()
    with fse_codec.open(pipe) as video:
        delays = [bisect(starts, pipe.position) - index for index, _ in enumerate(video)]
    assert len(delays) == 300
    assert max(delays[150:]) <= 25, "pictures that arrived and were not yet handed out"
