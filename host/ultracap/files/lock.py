"""One writer at a time for a file that grows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ultracap.errors import InputError

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The lock is on a hidden file beside it. The system ends it with its process, however that ends."""
    real = path.resolve()
    mark = real.with_name(f".{real.name}.lock")
    with mark.open("ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError) as error:
            raise InputError(
                f"another ultracap record is writing {path}; stop that one, or choose another name"
            ) from error
        except OSError:
            pass  # a network folder may have no locks, and can still take a recording
        try:
            yield
        finally:
            if sys.platform == "win32":  # which removes no open file
                file.close()
            with suppress(OSError):
                mark.unlink()
