"""Starts the test build, which takes its readings from the host over USB and touches no pin."""

import gc
import select
import sys

import micropython

from ucap.common.wire import ESCAPE, ESCAPE_XOR


class Unescaper:
    """The host escapes 0x03, which would be Ctrl-C."""

    def __init__(self) -> None:
        self._stream = sys.stdin.buffer
        self._raw = bytearray(64)

    @micropython.viper
    def readinto(self, buffer: ptr8, length: int) -> int:
        raw = ptr8(self._raw)
        escape = int(ESCAPE)
        taken = 0
        flip = 0
        while taken < length:
            count = length - taken if length - taken < 64 else 64
            self._stream.readinto(self._raw, count)
            for n in range(count):
                if raw[n] == escape:
                    flip = int(ESCAPE_XOR)
                else:
                    buffer[taken] = raw[n] ^ flip
                    taken += 1
                    flip = 0
        return taken


def main() -> None:
    host = select.poll()
    host.register(sys.stdin, select.POLLIN)
    choice = b""
    while choice not in (b"c", b"r"):
        sys.stdout.buffer.write(b"ultracap test build 1\n")
        choice = sys.stdin.buffer.read(1) if host.poll(500) else b""
    gc.threshold(32768)  # collect often while loading, or the free heap ends up in crumbs
    sys.path.append("/lib/ucap/hil")
    import remote  # type: ignore[import-not-found]

    sys.stdout.buffer.write(b"ready\n")
    remote.serve(Unescaper(), sys.stdout.buffer, "replay" if choice == b"r" else "controller")


main()
