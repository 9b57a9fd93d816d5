"""Makes sure that one bridge alone publishes under a name.

Each says who it is when it connects, and the one with the better right answers. Nothing is retained, so a
bridge that has died holds no name.
"""

import json
import math
import secrets
import socket
import time
from contextlib import suppress

_PATIENCE_S = 1.0


class Claim:
    def __init__(self) -> None:
        self.identity = secrets.token_hex(4)
        self.rival: str | None = None  # the computer of a bridge with a better right
        self._started_s = time.time()
        self._granted_at_s = math.inf

    @property
    def granted(self) -> bool:
        return self.rival is None and time.monotonic() >= self._granted_at_s

    def _rank(self) -> tuple[bool, float, str]:
        """The lowest wins: one that publishes already, or else the first to start."""
        return not self.granted, self._started_s, self.identity

    def make(self) -> str:
        """The message to publish."""
        self._granted_at_s = min(self._granted_at_s, time.monotonic() + _PATIENCE_S)
        waiting, started_s, identity = self._rank()
        return json.dumps(
            {"id": identity, "started_unix_s": started_s, "waiting": waiting, "host": socket.gethostname()}
        )

    def hear(self, payload: str) -> bool:
        """Whether the other bridge must be answered."""
        with suppress(ValueError, KeyError, TypeError):
            other = json.loads(payload)
            rank = bool(other["waiting"]), float(other["started_unix_s"]), str(other["id"])
            if rank[2] != self.identity and self.rival is None:
                if rank > self._rank():
                    return True
                self.rival = ascii(str(other["host"])[:64])
        return False
