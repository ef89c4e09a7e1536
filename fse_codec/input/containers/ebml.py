"""EBML elements (RFC 8794), with the IDs that Matroska gives them (RFC 9559, section 5.1)."""

from __future__ import annotations

from collections.abc import Iterator

from fse_codec.input.containers.chain import Element
from fse_codec.input.containers.storage import Storage

SEGMENT, TRACKS, CLUSTER = 0x18538067, 0x1654AE6B, 0x1F43B675
TRACK_ENTRY, TRACK_NUMBER = 0xAE, 0xD7
TIMESTAMP, CRC_32, VOID, SIMPLE_BLOCK = 0xE7, 0xBF, 0xEC, 0xA3
BLOCK_GROUP, BLOCK, REFERENCE_BLOCK = 0xA0, 0xA1, 0xFB
# The EBML header, the seek head, the info, the cues, attachments, chapters and tags.
TOP_LEVEL = {0x1A45DFA3, 0x114D9B74, 0x1549A966, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367}
TOP_LEVEL |= {TRACKS}

UNKNOWN_END = 1 << 62
_LONGEST_HEADER = 12


def read_number(data: bytes, at: int) -> tuple[int, int]:
    """A variable-size integer (section 4) and the offset after it; (-1, at) if there is none."""
    size = 9 - data[at].bit_length() if at < len(data) else 9
    if size > 8 or at + size > len(data):
        return -1, at
    return int.from_bytes(data[at : at + size]) ^ 1 << 7 * size, at + size


def read_element(storage: Storage, at: int) -> Element | None:
    """Its `next` is its end, or `UNKNOWN_END` if it was written live (section 6.2)."""
    head = storage.read(at, _LONGEST_HEADER)
    if not head or head[0] < 0x10:
        return None
    id_size = 9 - head[0].bit_length()
    size, body = read_number(head, id_size)
    if size < 0:
        return None
    end = UNKNOWN_END if size + 1 == 1 << 7 * (body - id_size) else at + body + size
    return Element(int.from_bytes(head[:id_size]), at, at + body, end)


def children(storage: Storage, parent: Element) -> Iterator[Element]:
    at = parent.body
    while at < parent.next and (child := read_element(storage, at)):
        yield child
        at = child.next


def read_unsigned(storage: Storage, element: Element) -> int:
    return int.from_bytes(storage.read(element.body, min(element.next - element.body, 8)))


def read_segment(storage: Storage) -> Element | None:
    """The element after the EBML header, which holds all the rest."""
    header = read_element(storage, 0)
    segment = header and read_element(storage, header.next)
    return segment if segment and segment.kind == SEGMENT else None
