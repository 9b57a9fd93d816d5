"""The device's packers and parsers against construct, in both directions."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ultracap_hil.port import load
from ultracap_protocol.generate.device_code import PACKED, READ

packers = load("common.packers")
SMALL = 2**30 - 1


def name_of(layout):
    return layout.name


@pytest.mark.parametrize("layout", PACKED, ids=name_of)
@given(data=st.data())
def test_construct_reads_what_the_device_packs_with_each_value_saturated(layout, data):
    values = [data.draw(st.integers(-SMALL, SMALL) | st.integers(-300, 70_000)) for _ in layout.fields]
    buffer = bytearray(layout.size)
    load("common.pack").pack(
        buffer, getattr(packers, f"{layout.name.upper()}_FIELDS"), *(values + [0] * 7)[:7]
    )
    expected = {
        f.name: max(f.limits[0], min(v, f.limits[1])) for f, v in zip(layout.fields, values, strict=True)
    }
    assert layout.parse(bytes(buffer)) == expected


@pytest.mark.parametrize("layout", READ, ids=name_of)
@given(data=st.data())
def test_the_device_reads_what_construct_builds(layout, data):
    values = {field.name: data.draw(st.integers(*field.limits)) for field in layout.fields}
    unpacked = struct.unpack(getattr(packers, f"{layout.name.upper()}_FORMAT"), layout.build(values))
    assert unpacked == tuple(values.values())
