import io
import os
import socket
import threading

import av
import pytest
from clips import BUNNY, SAMPLE_RATE, TONE, frames, make_clip, packets, succeed, write_tone
from shared_data import DATA, needs_data

from fse_codec.errors import FseError, InputNotFoundError, InvalidInputError, ReadError
from fse_codec.input.mpegts.programs import read_programs
from fse_codec.input.names import display_name
from fse_codec.input.routing import open_source
from fse_codec.jobs.job import Job


def read(source, **options):
    with open_source(source, **options) as opened:
        return [(float(p.pts * p.time_base), bytes(p)) for p in opened.packets()]


class Trickle:
    """Unseekable, and gives a few bytes at a time."""

    def __init__(self, data, then=None):
        self._data, self._then = io.BytesIO(data), then

    def read(self, size):
        chunk = self._data.read(min(size, 1000))
        if not chunk and self._then:
            raise self._then
        return chunk


def test_every_kind_of_input_gives_pyavs_packets(tmp_path):
    data, expected = TONE.read_bytes(), packets(TONE)
    stamped = b"".join(b"\0\0\0\0" + data[at : at + 188] for at in range(0, len(data), 188))
    for source in (TONE, str(TONE), f"file:{TONE}", io.BytesIO(data), Trickle(data)):
        assert read(source) == expected
    assert read(io.BytesIO(stamped)) == expected
    mp4 = make_clip(tmp_path / "a.mp4")
    assert read(mp4) == read(io.BytesIO(mp4.read_bytes())) == packets(mp4)


def test_a_named_pipe_is_live_and_a_file_is_not(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[BUNNY.read_bytes()], daemon=True).start()
    with open_source(pipe) as source:
        assert len(list(source.packets())) == 48
        assert (source.transport.live, source.transport.loses_packets, source.progress()) == (
            True,
            True,
            None,
        )
    with open_source(BUNNY) as source:
        shares = [source.progress() for _ in source.packets()]
        assert not source.transport.live
        assert shares == sorted(shares)
        assert shares[0] < 0.1 < 0.9 < shares[-1] <= 1


@pytest.mark.parametrize(
    ("raised", "expected"),
    [(OSError(5, "Input/output error"), ReadError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_while_reading_surfaces(raised, expected, capfd):
    with pytest.raises(expected):
        read(Trickle(BUNNY.read_bytes(), then=raised))
    assert capfd.readouterr().err == ""


def test_what_was_decoded_before_a_read_error_is_kept(tmp_path):
    failing = Trickle(BUNNY.read_bytes(), then=OSError(5, "Input/output error"))
    with pytest.raises(ReadError, match=r"Input/output error; the \d+ pictures before") as caught:
        Job(failing, str(tmp_path / "out.y4m")).run()
    assert f"the {len(frames(tmp_path / 'out.y4m'))} pictures" in str(caught.value)


@needs_data
def test_a_demuxer_error_is_counted():
    with open_source(DATA / "damaged" / "dvb_mpeg2_truncated.pva") as source:
        assert (len(list(source.packets())), source.demux_errors) == (54, 1)


def audio_only(path):
    with av.open(str(path), "w") as container:
        write_tone(container, container.add_stream("aac", SAMPLE_RATE, layout="mono"), 0.2)


def without_index(path):
    data = make_clip(path).read_bytes()
    path.write_bytes(data[: data.index(b"moov") - 4])


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.ts", lambda path: None, "no such file"),
        ("a.ts", lambda path: path.touch(), "is empty"),
        ("a.ts", lambda path: path.mkdir(), "is a folder"),
        ("a.txt", lambda path: path.write_text("Dear diary,\n" * 500), "not a video file"),
        ("a.mp4", lambda path: path.write_text("<html>404</html>"), "not a video file"),
        ("a.m4a", audio_only, "only audio"),
        ("a.mp4", without_index, "moov atom"),
        ("a.y4m", lambda p: p.write_text("YUV4MPEG2 W9000 H9000 F25:1\nFRAME\n"), "too large"),
    ],
)
def test_bad_input_names_its_cause(name, make, cause, tmp_path):
    make(tmp_path / name)
    with pytest.raises(FseError, match=cause) as caught:
        open_source(tmp_path / name)
    assert name in str(caught.value)
    assert isinstance(caught.value, InputNotFoundError) == (cause == "no such file")


def test_bad_arguments_name_their_cause():
    for options, cause in [
        ({"stream": 1}, r"no video stream 1 \(video streams: 0\)"),
        ({"program": 7}, r"no program 7 \(programs: 1\)"),
        ({"format": "nonsense"}, "no input format"),
        ({"timeout": 0}, "positive"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            open_source(TONE, **options)
    with pytest.raises(InvalidInputError, match="binary file object"):
        open_source(io.StringIO())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"),
        ("a.ffconcat", "ffconcat version 1.0\nfile {url}\n"),
        ("a.sdp", "v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n"),
    ],
)
def test_a_local_file_cannot_open_the_network(name, text, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        (tmp_path / name).write_text(text.format(url=f"http://127.0.0.1:{port}/a.ts", port=port))
        with (tmp_path / name).open("rb") as file:
            for source in (tmp_path / name, file):
                with pytest.raises(InvalidInputError, match="may not open the network"):
                    open_source(source)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_passwords_stay_out_of_names():
    assert display_name("rtsp://admin:p@ss@camera/live") == "rtsp://camera/live"
    assert (
        display_name("srt://host?passphrase=abc&mode=caller")
        == "srt://host?passphrase=***&mode=caller"
    )


@pytest.fixture
def multiplex(tmp_path):
    """Programs 1 and 2, of different sizes and audio codecs. PyAV can only write one at a time."""
    tables, bodies = [], []
    for number, size, audio in ((1, (96, 64), "aac"), (2, (64, 48), "mp2")):
        ids = {"service_id": number, "pmt_start_pid": 4096 + number, "start_pid": 256 * number}
        muxer = {f"mpegts_{key}": str(value) for key, value in ids.items()}
        data = make_clip(tmp_path / "part.ts", size=size, audio=audio, muxer=muxer).read_bytes()
        rows = [data[at : at + 188] for at in range(0, len(data), 188)]
        pids = [int.from_bytes(row[1:3]) & 0x1FFF for row in rows]
        tables += [rows[pids.index(0)], rows[pids.index(4096 + number)]]
        bodies += [row for row, pid in zip(rows, pids, strict=True) if pid >= 256]
    (tmp_path / "both.ts").write_bytes(b"".join(tables + bodies))
    return tmp_path / "both.ts"


def test_a_program_brings_only_its_own_audio(multiplex, tmp_path):
    assert read_programs(multiplex.read_bytes()) == {1: {256, 257}, 2: {512, 513}}
    for choice, width, audio in [
        ((), 96, "aac"),
        (("--program", 2), 64, "mp2"),
        (("--stream", 2), 64, "mp2"),
    ]:
        succeed("decode", multiplex, "-yo", tmp_path / "out.mkv", *choice)
        assert frames(tmp_path / "out.mkv")[0].width == width
        with av.open(str(tmp_path / "out.mkv")) as output:
            assert [s.codec_context.codec.canonical_name for s in output.streams.audio] == [audio]


def test_compare_takes_the_same_program_from_the_reference(multiplex):
    said = succeed("compare", multiplex, "--reference", multiplex, "--program", 2).stdout
    assert said.count("PSNR 100.00 dB") == 2


def test_a_corrupt_program_map_is_ignored():
    data = bytearray(TONE.read_bytes())
    data[data.index(b"\x02\xe1\x00\xf0") + 2] ^= 0x10  # The video's PID, in the first map.
    assert read_programs(bytes(data)) == {1: {256, 257}}
