"""RTP from FFmpeg's packetiser, and captures that hold it."""

import socket
import struct
from types import SimpleNamespace

import av
import dpkt
from clips import frames, make_clip, samples

from fse_codec.input.rtp.packet import read_rtp

GOODBYE = b"\x81\xcb\0\1\0\0\0\7"  # RTCP from the sender of `datagrams`, whose SSRC is 7.
SENDER, RECEIVER = "192.0.2.1", "192.0.2.2"  # Reserved for documentation, and only ever in files.
ENCODERS = {
    "H264": ("libx264", {"x264-params": "keyint=12:bframes=0:qp=16:slices=2:repeat-headers=1"}),
    "H265": ("libx265", {"x265-params": "keyint=12:bframes=0:qp=16:log-level=none:info=0"}),
    "VP8": ("libvpx", {"g": "12", "b": "400k", "lag-in-frames": "0"}),
    "JPEG": ("mjpeg", {"huffman": "default"}),
    "VP9": ("libvpx-vp9", {"g": "12", "b": "400k", "lag-in-frames": "0", "cpu-used": "8"}),
    "MP4V-ES": ("mpeg4", {"g": "12"}),
}


def packetise(path, kind="video", size=200, **options):
    """The packets, each with the time at which it is due as its arrival."""
    sent, now = [], 0.0

    class Wire:
        def write(self, data):
            sent.append(read_rtp(bytes(data), now))

    options = {"rtpflags": "skip_rtcp", "seq": "65520", "strict": "experimental", **options}
    with (
        av.open(str(path)) as source,
        av.open(Wire(), "w", "rtp", container_options=options, buffer_size=size) as output,
    ):
        stream = output.add_stream_from_template(getattr(source.streams, kind)[0], opaque=True)
        for packet in filter(lambda packet: packet.size, source.demux(**{kind: 0})):
            now, packet.stream = max(now, float(packet.pts * packet.time_base)), stream
            output.mux(packet)
    # The timestamps wrap early too.
    shift = (1 << 32) - 9000 - sent[0].timestamp
    return [p._replace(timestamp=(p.timestamp + shift) % (1 << 32), ssrc=7) for p in sent]


def make_stream(folder, encoding, count=24):
    """Its `packets`, and the `pictures` that they have to give."""
    encoder, options = ENCODERS[encoding]
    suffix = {"H264": "ts", "H265": "ts", "MP4V-ES": "ts"}.get(encoding, "mkv")
    pix_fmt = "yuvj420p" if encoding == "JPEG" else "yuv420p"
    path = folder / f"{encoding}.{suffix}"
    make_clip(path, encoder, stamps=range(count), options=options, pix_fmt=pix_fmt)
    pictures = [samples(frame) for frame in frames(path)]
    return SimpleNamespace(path=path, packets=packetise(path), pictures=pictures)


def ip_packet(segment, source=SENDER, destination=RECEIVER, **fields):
    protocol = 6 if isinstance(segment, dpkt.tcp.TCP) else 17
    if ":" in source:
        ends = (socket.inet_pton(socket.AF_INET6, host) for host in (source, destination))
        return (
            struct.pack(">IHBB", 6 << 28, len(segment), protocol, 64)
            + b"".join(ends)
            + bytes(segment)
        )
    ends = {"src": socket.inet_aton(source), "dst": socket.inet_aton(destination)}
    return bytes(dpkt.ip.IP(p=protocol, data=segment, **ends, **fields))


def udp(data, port=5004, source_port=40000):
    return dpkt.udp.UDP(sport=source_port, dport=port, ulen=8 + len(data), data=data)


def ethernet(packet):
    return bytes(12) + (b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet


def on_udp(packets, port=5004, source_port=40000):
    """Times and Ethernet frames."""
    return [(p.arrival, ethernet(ip_packet(udp(p.to_bytes(), port, source_port)))) for p in packets]


def write_capture(path, records, link_type=1):
    kind = dpkt.pcapng if path.suffix == ".pcapng" else dpkt.pcap
    with path.open("wb") as file:
        writer = kind.Writer(file, snaplen=65535, linktype=link_type)
        for time, frame in sorted(records, key=lambda record: record[0]):
            writer.writepkt(frame, 1000 + time)
    return path


def datagrams(stream, rounds=1, ssrc=7):
    """The clip again and again, as one stream."""
    sent = [
        p._replace(timestamp=p.timestamp + turn * 24 * 3600, ssrc=ssrc)
        for turn in range(rounds)
        for p in stream.packets
    ]
    return [packet._replace(sequence=number).to_bytes() for number, packet in enumerate(sent)]
