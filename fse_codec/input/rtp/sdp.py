"""Session descriptions (RFC 8866), as far as a receiver needs them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

VIDEO_CLOCK_RATE = 90_000
TRANSPORT_STREAM = "MP2T"


@dataclass(frozen=True)
class PayloadFormat:
    """What `a=rtpmap` and `a=fmtp` say about one payload type."""

    encoding: str
    """In capitals, such as "H264"."""
    clock_rate: int = VIDEO_CLOCK_RATE
    parameters: Mapping[str, str] = field(default_factory=dict)
    """By their names in lower case."""
    channels: int | None = None
    kind: str = "video"


def _audio(encoding: str, clock_rate: int = 8000, channels: int = 1) -> PayloadFormat:
    return PayloadFormat(encoding, clock_rate, channels=channels, kind="audio")


STATIC_FORMATS = {  # RFC 3551, section 6.
    0: _audio("PCMU"),
    3: _audio("GSM"),
    4: _audio("G723"),
    8: _audio("PCMA"),
    9: _audio("G722"),
    10: _audio("L16", 44_100, 2),
    11: _audio("L16", 44_100),
    14: PayloadFormat("MPA", kind="audio"),
    26: PayloadFormat("JPEG"),
    31: PayloadFormat("H261"),
    32: PayloadFormat("MPV"),
    33: PayloadFormat(TRANSPORT_STREAM),
    34: PayloadFormat("H263"),
}


@dataclass
class Media:
    """One `m=` section, with what it inherits from the session."""

    kind: str
    port: int = 0
    protocol: str = "RTP/AVP"
    formats: dict[int, PayloadFormat] = field(default_factory=dict)
    """By payload type, in the order of preference."""
    address: str = ""
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def is_plain_rtp(self) -> bool:
        return self.protocol in ("RTP/AVP", "RTP/AVPF", "RTP/AVP/UDP", "RTP/AVP/TCP")


@dataclass
class Description:
    media: list[Media]
    title: str = "-"
    control: str = ""
    """RTSP's URL for the whole session (RFC 2326, C.1.1)."""


def read_sdp(text: str) -> Description:
    """Lines that make no sense are skipped, as cameras write many."""
    lines = "\n".join(line.strip() for line in text.lstrip("\ufeff").splitlines())
    head, *sections = re.split(r"(?m)^m=", lines)
    shared = _attributes(head)
    description = Description([], _value(head, "s") or "-", shared.pop("control", ""))
    for section in sections:
        words = section.partition("\n")[0].split()
        kind, port, protocol = [*words, "", "", ""][:3]
        connection = (_value(section, "c") or _value(head, "c")).split()
        media = Media(
            kind.lower(),
            _number(port.partition("/")[0]) or 0,
            protocol.upper(),
            address=connection[-1].partition("/")[0] if connection else "",
            attributes=shared | _attributes(section),
        )
        for number in map(_number, words[3:]):
            if number is not None and number < 128 and (format := _format(section, number)):
                media.formats[number] = replace(format, kind=media.kind)
        description.media.append(media)
    return description


def write_sdp(formats: Sequence[tuple[int, PayloadFormat]], title: str = "-") -> bytes:
    """One section for each payload type and format. It names no address that could be reached."""
    lines = ["v=0", "o=- 0 0 IN IP4 0.0.0.0", f"s={title}", "c=IN IP4 0.0.0.0", "t=0 0"]
    for number, format in formats:
        channels = f"/{format.channels}" if format.channels else ""
        lines.append(f"m={format.kind} 0 RTP/AVP {number}")
        lines.append(f"a=rtpmap:{number} {format.encoding}/{format.clock_rate}{channels}")
        if format.parameters:
            pairs = ";".join(f"{name}={value}" for name, value in format.parameters.items())
            lines.append(f"a=fmtp:{number} {pairs}")
    return "\r\n".join([*lines, ""]).encode()


def read_parameters(text: str) -> dict[str, str]:
    """A list such as "a=1; b=2", by names in lower case."""
    pairs = (part.partition("=") for part in text.split(";") if part.strip())
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def _format(section: str, number: int) -> PayloadFormat | None:
    mapping = rf"(?im)^a=rtpmap:\s*{number}\s+([\w.-]+)\s*/\s*([1-9]\d{{0,8}})(?:/(\d{{1,2}}))?"
    if found := re.search(mapping, section):
        format = PayloadFormat(found[1].upper(), int(found[2]), channels=_number(found[3] or ""))
    elif number in STATIC_FORMATS:
        format = STATIC_FORMATS[number]
    else:
        return None
    parameters = ";".join(re.findall(rf"(?im)^a=fmtp:\s*{number}[ \t]+(.*)", section))
    return replace(format, parameters=read_parameters(parameters))


def _attributes(section: str) -> dict[str, str]:
    pairs = re.findall(r"(?m)^a=([\w-]+):?(.*)", section)
    return {name.lower(): value.strip() for name, value in pairs}


def _value(section: str, letter: str) -> str:
    found = re.search(rf"(?m)^{letter}=(.*)", section)
    return found[1] if found else ""


def _number(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else None
