"""Serves a whole pack on one python-can bus, in real time as far as the computer allows."""

import sys
import time
from collections import Counter, deque

import can

from ultracap.links.can_bus import CanBus
from ultracap_hil.rig.pack_run import PackRun

_FRAMES_HELD = 4096
_ECHOING_INTERFACES = ("udp_multicast",)  # these hand a sender its own frames, which a real bus never does
_MOST_LAG_S = 0.25  # after a longer hold-up the lost time is given up, not hurried through
_JUDGED_S = 5.0
_SLOW_SHARE = 0.8


class VirtualPack:
    """Frames from the bus enter the bus model, and so meet its arbitration and the buffers of the chips."""

    def __init__(self, run: PackRun, address: str) -> None:
        self._run = run
        self._bus = CanBus(address, run.bench.pack.meter.bitrate, run.bench.base_id)
        self._arrived: deque[tuple[int, bytes]] = deque(maxlen=_FRAMES_HELD)
        self._echoes = address.partition(":")[0] in _ECHOING_INTERFACES
        self._sent: Counter[tuple[int, bytes]] = Counter()  # whose echo is still to come
        self._stopped = False
        self._bus.on_frame = self._hear
        run.bench.taps.append(self._send)

    def close(self) -> None:
        self._bus.close()

    def stop(self) -> None:
        self._stopped = True

    def serve(self, speed: float = 1) -> None:
        """Until `stop` is called, from any thread. `speed` is a multiple of real time."""
        bench = self._run.bench
        began_s, first_s = time.monotonic(), bench.time_s
        start_s, judged = began_s - first_s / speed, False
        while not self._stopped:
            self._deliver()
            self._run.step()
            ahead_s = start_s + bench.time_s / speed - time.monotonic()
            if ahead_s < -_MOST_LAG_S:
                start_s -= ahead_s
            time.sleep(max(0.0, ahead_s))
            if not judged and (took_s := time.monotonic() - began_s) > _JUDGED_S:
                judged = True
                if (share := (bench.time_s - first_s) / took_s) < _SLOW_SHARE * speed:
                    note = (
                        f"this computer runs the pack at {share:.2g} times real time, so its frames come late"
                    )
                    print(f"ultracap: note: {note}", file=sys.stderr, flush=True)

    def _send(self, frame: can.Message) -> None:
        sent = frame.arbitration_id, bytes(frame.data)
        if frame.is_rx:
            if self._echoes and len(self._sent) < _FRAMES_HELD:
                self._sent[sent] += 1
            self._bus.offer(*sent)

    def _hear(self, frame: can.Message) -> None:
        """On the bus's thread."""
        if not (frame.is_extended_id or frame.is_remote_frame or frame.is_error_frame):
            self._arrived.append((frame.arbitration_id, bytes(frame.data)))

    def _deliver(self) -> None:
        self._bus.check()
        while self._arrived:
            frame = self._arrived.popleft()
            if frame not in self._sent:
                self._run.bench.send(*frame)
            elif self._sent[frame] > 1:
                self._sent[frame] -= 1
            else:
                del self._sent[frame]
