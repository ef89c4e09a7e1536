"""What the checks of containers and framing add to the CPU time of decoding intact files.

python benchmarks/container_checks.py FILE...
"""

import sys
import time
from collections.abc import Callable

import fse_codec
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.decoding.codecs import find_codec
from fse_codec.input.packets import receive
from fse_codec.input.routing import open_source

REPEATS = 7


def cpu_seconds(work: Callable[[str], object], path: str, repeats: int = REPEATS) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(path)
        times.append(time.process_time() - start)
    return min(times)


def checked(path: str) -> None:
    with open_source(path) as source:
        reader = find_codec(source.stream).reader(source.transport)
        reader.configure(source.stream.codec_context.extradata or b"")
        for packet in source.receive():
            assert isinstance(packet, ReceivedPacket)
            reader._examine(packet)


def unchecked(path: str) -> None:
    with open_source(path, mark_gaps=False) as source:
        reader = find_codec(source.stream).reader(source.transport)
        reader.configure(source.stream.codec_context.extradata or b"")
        for packet in source.packets():
            receive(packet)


def decoded(path: str) -> None:
    with fse_codec.open(path) as video:
        for _ in video:
            pass


def main() -> None:
    for path in sys.argv[1:]:
        extra = cpu_seconds(checked, path) - cpu_seconds(unchecked, path)
        decoding = cpu_seconds(decoded, path, repeats=2) - extra
        print(f"{path}: {1000 * extra:.1f} ms, {extra / decoding:.1%} more")


if __name__ == "__main__":
    main()
