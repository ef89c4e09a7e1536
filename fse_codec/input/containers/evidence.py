"""Which audit an input gets."""

from __future__ import annotations

import io
from dataclasses import dataclass, field

from av.video.stream import VideoStream

from fse_codec.input.containers import ebml
from fse_codec.input.containers.asf import Asf
from fse_codec.input.containers.audit import Audit, SampleAudit
from fse_codec.input.containers.avi import Avi
from fse_codec.input.containers.boxes import Survey
from fse_codec.input.containers.chain import Chain
from fse_codec.input.containers.chain_audit import ChainAudit
from fse_codec.input.containers.flv import Flv
from fse_codec.input.containers.hls import Playlist
from fse_codec.input.containers.ivf import Ivf
from fse_codec.input.containers.marked import MarkedAudit, ProgramAudit, SegmentAudit
from fse_codec.input.containers.matroska import Matroska
from fse_codec.input.containers.mp4 import Mp4Audit
from fse_codec.input.containers.mxf import Mxf
from fse_codec.input.containers.ogg import Ogg
from fse_codec.input.containers.paged import PagedAudit, Pages
from fse_codec.input.containers.raw import RawAudit
from fse_codec.input.containers.storage import Storage
from fse_codec.input.containers.streamed import StreamedAudit, StreamedMp4Audit
from fse_codec.input.health import Health

_CHAINS: dict[str, type[Chain]] = {
    "matroska": Matroska,
    "flv": Flv,
    "avi": Avi,
    "mxf": Mxf,
    "ivf": Ivf,
}
_PAGES: dict[str, type[Pages]] = {"ogg": Ogg, "asf": Asf}


@dataclass
class Evidence:
    """What there is to check the demuxer against."""

    health: Health = field(default_factory=Health)
    storage: Storage | None = None
    """None for a pipe or a URL."""
    head: bytes = b""
    """The first bytes that came through a pipe."""
    survey: Survey | None = None
    playlist: Playlist | None = None

    def audit(self, stream: VideoStream) -> Audit:
        format, health = stream.container.format.name.partition(",")[0], self.health
        if format == "mpegts":
            return MarkedAudit(stream, health)
        if format == "mpeg":
            return ProgramAudit(stream, health)
        if format == "hls":
            return SegmentAudit(stream, health, self.playlist)
        if format == "mov" and self.survey:
            return Mp4Audit(stream, health, self.survey)
        if format in _CHAINS and self.storage:
            return ChainAudit(stream, health, self.storage, _CHAINS[format])
        if format in _PAGES and self.storage:
            return PagedAudit(stream, health, self.storage, _PAGES[format])
        if format == "mov":
            return StreamedMp4Audit(stream, health)
        if format in ("matroska", "flv") and len(stream.container.streams.video) == 1:
            is_finished = self._states_size() if self.head else stream.container.size > 0  # type: ignore[attr-defined]
            return StreamedAudit(stream, health, is_finished)
        if format in ("h264", "hevc"):
            return RawAudit(stream, health)
        return SampleAudit(stream, health) if format in _CHAINS else Audit(stream, health)

    def _states_size(self) -> bool:
        segment = ebml.read_segment(Storage(io.BytesIO(self.head)))
        return segment is not None and segment.next != ebml.UNKNOWN_END
