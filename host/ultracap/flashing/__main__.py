"""Rewrites device/source.json, and with --compiled the package of device/package.json."""

import sys

from ultracap.files import device_folder, write_atomically
from ultracap.flashing.mip import SOURCE_MANIFEST, source_manifest, write_own_package

write_atomically(device_folder() / SOURCE_MANIFEST, source_manifest())
if "--compiled" in sys.argv:
    write_own_package()
