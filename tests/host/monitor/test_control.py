"""`monitor --control`, through the requests that its page makes."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection

import pytest

from ultracap.errors import DeviceError
from ultracap.links.serial_port import SerialLink
from ultracap.monitor import errands, sources
from ultracap_protocol.settings import NAMED_SETTINGS


def until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def ask(server, action, body=None, method="POST", token=None):
    headers = {"Authorization": f"Bearer {token or server.token}"}
    with closing(HTTPConnection(*server.server_address, timeout=60)) as connection:
        connection.request(method, f"/api/control/{action}", body and json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())


@pytest.mark.parametrize(
    ("controlling", "token", "cause"),
    [(False, None, "only reads"), (True, "old", "token"), (True, "é", "token"), (True, " ", "token")],
)
def test_nothing_is_sent_without_the_flag_and_its_token(serve, controlling, token, cause):
    server = serve(lambda dashboard: None, controlling=controlling)
    server.dashboard.add(0, "Module").errands.ask = lambda job: pytest.fail("it was sent")
    for method, action in (("POST", "open"), ("POST", "settings"), ("GET", "settings")):
        status, answer = ask(server, action, None, method, token)
        assert status == 403 and cause in answer["error"]


def test_each_start_has_its_own_token_which_the_state_does_not_tell(serve):
    first, second = (serve(lambda dashboard: None, controlling=True) for _ in range(2))
    assert first.token != second.token and first.url.endswith(f"/#token={first.token}")
    with closing(HTTPConnection(*first.server_address)) as connection:
        connection.request("GET", "/api/state")
        assert first.token.encode() not in connection.getresponse().read()


def test_it_stores_closes_and_opens_and_passes_on_each_refusal(serve, cable, monkeypatch):
    monkeypatch.setattr("ultracap.monitor.control.NAMED_SETTINGS", NAMED_SETTINGS[:8])
    server = serve(sources.watch_module, lambda: SerialLink(cable.url), controlling=True)
    modules, path = server.dashboard, cable.bench.plant.path
    until(lambda: modules.modules and modules.modules[0].known)

    def refusal(action, body):
        status, answer = ask(server, action, body)
        return f"{status} {answer['error']}"

    assert ask(server, "settings", {"changes": {"cell.minimum_v": "1200 mV"}})[0] == 200
    table = {row["key"]: row for row in ask(server, "settings", method="GET")[1]["settings"]}
    assert (table["cell.minimum_v"]["value"], table["cell.minimum_v"]["origin"]) == (1.2, "user")
    assert refusal("settings", {"changes": {"fan.on_c": 900}}).startswith("400 fan.on_c")
    assert refusal("settings", [1]).startswith("400")
    assert refusal("close", {}).startswith("400 closing needs")

    assert ask(server, "close", {"confirmed": True})[0] == 200
    until(lambda: path.closed)
    assert "contactor must be open" in refusal("settings", {"changes": {"cell.rated_v": 2.5}})
    assert ask(server, "open")[0] == 200
    until(lambda: not path.closed)

    cable.pull()
    until(lambda: modules.modules[0].error)
    assert refusal("close", {"confirmed": True}).startswith("409 nothing was sent")


def test_a_request_that_could_not_begin_is_never_sent_later(monkeypatch):
    monkeypatch.setattr(errands, "_PATIENCE_S", 0.01)
    waiting, sent = errands.Errands(), []
    with pytest.raises(DeviceError, match="nothing was sent"):
        waiting.ask(sent.append)
    waiting.run("the link, back again")
    assert sent == []


def test_closing_a_tripped_module_gives_the_cause_and_the_way_back(serve, cable):
    cable.bench.plant.interlock_closed = False
    server = serve(sources.watch_module, lambda: SerialLink(cable.url), controlling=True)
    modules = server.dashboard
    until(lambda: modules.modules and modules.modules[0].problems())
    status, answer = ask(server, "close", {"confirmed": True})
    assert status == 409
    assert "cannot close" in answer["error"] and "interlock loop is open" in answer["error"]
    assert "once the loop is closed" in answer["error"]


def test_without_the_token_a_recording_is_neither_started_nor_stopped(serve):
    server = serve(lambda dashboard: None, controlling=True)
    module, done = server.dashboard.add(0, "Module"), []
    module.start_recording = module.stop_recording = lambda *_: done.append(True)
    for token, status in (("old", 403), (server.token, 200)):
        for action in ("record", "stop"):
            with closing(HTTPConnection(*server.server_address)) as connection:
                connection.request("POST", f"/api/{action}", headers={"Authorization": f"Bearer {token}"})
                assert connection.getresponse().status == status
    assert len(done) == 2
