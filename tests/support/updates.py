"""Images, and a host that installs them on the bus model."""

from functools import cache

from ultracap.flashing import compiler
from ultracap.flashing.broadcast import Broadcast
from ultracap.flashing.image import pack_image, seal
from ultracap.flashing.over_can import Update
from ultracap.flashing.package import firmware_build
from ultracap_protocol.messages import DEFAULT_BASE_ID

OTHER_BUILD = 0xBADF00D


def small_image(start=b"pass\n", size=5000, build=None):
    """Only a start file. It is enough for a simulated controller, which runs its own source."""
    return seal(bytes(n % 251 for n in range(size)), start, build or firmware_build())


@cache
def compiled_files():
    return compiler.build()


def whole_image():
    return pack_image(compiled_files(), firmware_build())


def host(wire, bitrate=500_000, base_id=DEFAULT_BASE_ID, on_progress=lambda share: None):
    return Update(Broadcast(wire, bitrate, base_id), 3, on_progress)


def install(wire, image, nodes=(0,), **how):
    """The nodes that were updated, and why the others were not."""
    update = host(wire, **how)
    update.check_ready(list(nodes))
    return update.install(image), update.failures
