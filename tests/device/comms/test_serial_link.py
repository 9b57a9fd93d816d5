import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.firmware import board_with
from tests.support.fuzzing import damaged
from ultracap_hil.port import load
from ultracap_protocol.framing import Frame, FrameDecoder, encode_frame
from ultracap_protocol.messages import REQUEST

special_or_any = st.sampled_from([0x03, 0x7D, 0x7E, 0x5D, 0x5E, 0x23]) | st.integers(0, 255)
BOARD = board_with()


def new_link():
    BOARD.serial_in.clear()
    return load("comms.serial_link").SerialLink(BOARD)


def requests_in(link, data):
    BOARD.serial_in += data
    request, found = bytearray(8), []
    while True:
        waiting = bool(BOARD.serial_in)
        if link.receive(request):
            found.append(bytes(request))
        elif not waiting:
            return found


@given(st.integers(0, 255), st.lists(special_or_any, max_size=80).map(bytes))
def test_the_device_frames_as_the_host_does(frame_type, payload):
    link, sent = new_link(), []
    BOARD.on_serial = sent.append
    link.send(frame_type, bytearray(payload), len(payload))
    link.flush()
    assert sent == [encode_frame(frame_type, payload)]
    assert 0x03 not in sent[0]


@given(st.lists(st.lists(special_or_any, min_size=8, max_size=8).map(bytes), max_size=5))
def test_requests_of_any_bytes_arrive_whole_and_in_order(requests):
    stream = b"".join(encode_frame(REQUEST.serial_type, request) for request in requests)
    assert requests_in(new_link(), stream) == requests


def test_a_frame_that_does_not_fit_the_buffer_is_dropped_whole_and_counted():
    link, sent = new_link(), []
    BOARD.on_serial = sent.append
    for _ in range(11):
        link.send(1, bytearray(70), 70)
    for _ in range(4):
        link.flush()
    assert max(map(len, sent)) == 256  # which USB takes without waiting
    assert FrameDecoder().feed(b"".join(sent)) == [Frame(1, bytes(70))] * 10
    assert link.dropped == 1


@pytest.mark.parametrize("inputs", [10_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_fuzzed_frames_give_no_other_request_and_the_next_good_one_arrives(inputs):
    rng, link = random.Random(4), new_link()
    for _ in range(inputs):
        meant, good = rng.randbytes(8), rng.randbytes(8)
        stream = damaged(rng, encode_frame(REQUEST.serial_type, meant)) + encode_frame(
            REQUEST.serial_type, good
        )
        assert requests_in(link, stream) in ([good], [meant, good])
    assert link.damaged > inputs // 2
