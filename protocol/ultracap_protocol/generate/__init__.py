"""Files derived from the protocol's tables. They are checked in, and a test fails when one is stale."""

from pathlib import Path

from ultracap_protocol.generate import device_code, pages

_TROUBLESHOOTING = "docs/troubleshooting.md"


def generated_files() -> dict[str, str]:
    """Each file's content, by its path in the checkout."""
    troubleshooting = (Path(__file__).parents[3] / _TROUBLESHOOTING).read_text(encoding="utf-8")
    return {
        "device/ucap/common/wire.py": device_code.wire_module(),
        "device/ucap/common/packers.py": device_code.packers_module(),
        "device/ucap/pack/pack_wire.py": device_code.pack_wire_module(),
        "device/ucap/common/fault_table.py": device_code.fault_table_module(),
        "protocol/ultracap_protocol/firmware_files.py": device_code.firmware_files_module(),
        "device/ucap/store/setting_names.py": device_code.setting_names_module(),
        "device/ucap/store/settings_table.py": device_code.settings_module(),
        "docs/protocol.md": pages.protocol_page(),
        "docs/settings.md": pages.settings_page(),
        _TROUBLESHOOTING: pages.with_fault_entries(troubleshooting),
    }
