"""`ultracap mqtt` between the firmware and a real broker."""

import _thread
import shutil
import signal
import subprocess
import threading

import pytest

from tests.support.packs import served
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec

AVAILABILITY, STATE = "ultracap/module/availability", "ultracap/module/state"
DISCOVERED = "homeassistant/sensor/ultracap_module/cell_4_voltage_v/config"
ABSENT = ("--port", "/absent/ttyACM0")


def test_it_publishes_the_module_and_outlasts_the_controller_and_the_broker(
    mosquitto, subscribe, bridge, cable
):
    mosquitto.start()
    heard, plant = subscribe(), cable.bench.plant
    process = bridge("--broker", f"127.0.0.1:{mosquitto.port}", "--port", cable.url, "--every", 3600)
    heard.hears(AVAILABILITY, "online")
    assert heard.hears(STATE)["stack_voltage_v"] == pytest.approx(plant.cell_v.sum(), abs=0.04)
    assert heard.hears("ultracap/module/cell/4")["voltage_v"] == pytest.approx(plant.cell_v[3], abs=0.015)
    for topic, config in heard.latest.items():
        if topic.endswith("/config"):
            key = config["value_template"].split("value_json.")[1].split()[0]
            assert key in heard.latest[config["state_topic"]]

    plant.interlock_closed = False
    assert heard.hears(STATE, lambda state: state["tripped"])["condition"] == "Tripped: interlock open"
    heard.hears("ultracap/module/event", lambda event: event["kind"] == "interlock_open")

    cable.pull()
    heard.hears(AVAILABILITY, "offline")
    cable.plug()
    heard.hears(AVAILABILITY, "online")

    mosquitto.stop()
    mosquitto.start()  # and has forgotten all
    heard = subscribe()
    heard.hears(DISCOVERED)
    heard.hears(AVAILABILITY, "online")

    process.kill()
    heard.hears(AVAILABILITY, "offline")
    late = subscribe()
    late.hears(DISCOVERED)
    late.hears(AVAILABILITY, "offline")
    assert STATE not in late.latest


@pytest.fixture
def login(tmp_path):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("needs mosquitto_passwd")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "bank", "sésame 1"], check=True)
    return "allow_anonymous false", f"password_file {tmp_path / 'users'}"


@pytest.fixture
def certificate(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    pem, key = tmp_path / "broker.pem", tmp_path / "broker.key"
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key]
    subprocess.run(["openssl", *words.split(), *more], check=True, capture_output=True)
    return pem, key


def interrupted_after(wait):
    threading.Thread(target=lambda: (wait(), _thread.interrupt_main()), daemon=True).start()


@pytest.mark.parametrize("source", ["file", "variable"])
def test_it_logs_in_over_tls(cli, mosquitto, subscribe, login, certificate, tmp_path, monkeypatch, source):
    pem, key = certificate
    mosquitto.start(*login, f"certfile {pem}", f"keyfile {key}", f"cafile {pem}", "require_certificate true")
    heard = subscribe()
    words = ["--ca-file", pem, "--cert-file", pem, "--key-file", key, "--username", "bank"]
    if source == "file":
        (tmp_path / "secret").write_text("sésame 1\r\n", "utf-16")
        words += ["--password-file", tmp_path / "secret"]
    else:
        monkeypatch.setenv("ULTRACAP_MQTT_PASSWORD", "sésame 1")
    interrupted_after(lambda: heard.hears(AVAILABILITY, "offline"))
    outcome = cli("mqtt", "--broker", f"127.0.0.1:{mosquitto.guarded_port}", *ABSENT, *words)
    assert outcome.code == 0 and "connected to the broker" in outcome.err
    assert "sésame" not in outcome.out + outcome.err


def test_a_wrong_password_ends_it(cli, mosquitto, login, monkeypatch):
    mosquitto.start(*login)
    monkeypatch.setenv("ULTRACAP_MQTT_PASSWORD", "wrong")
    outcome = cli("mqtt", "--broker", f"127.0.0.1:{mosquitto.guarded_port}", "--username", "bank", *ABSENT)
    assert outcome.code == 1 and "refused: not authorized" in outcome.err


def test_an_unknown_certificate_ends_it(cli, mosquitto, certificate):
    mosquitto.start("allow_anonymous true", f"certfile {certificate[0]}", f"keyfile {certificate[1]}")
    outcome = cli("mqtt", "--broker", f"127.0.0.1:{mosquitto.guarded_port}", "--tls", *ABSENT)
    assert outcome.code == 1 and "is not trusted" in outcome.err


@pytest.mark.long
def test_it_waits_for_a_broker_that_starts_later_and_says_goodbye(mosquitto, subscribe, bridge, cable):
    process = bridge("--broker", f"127.0.0.1:{mosquitto.port}", "--port", cable.url)
    assert "cannot reach the broker" in process.stderr.readline()
    mosquitto.start()
    heard = subscribe()
    heard.hears(AVAILABILITY, "online")
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    heard.hears(AVAILABILITY, "offline")


@pytest.mark.long
def test_all_gives_each_node_its_own_device(cli, mosquitto, subscribe, pack):
    mosquitto.start()
    heard = subscribe()
    address = pack(Bench(PlantSpec(cells=2)), Bench(PlantSpec(cells=3), {"can.node": 5}))
    interrupted_after(lambda: [heard.hears(f"ultracap/bank_{leaf}") for leaf in ("0/cell/2", "5/cell/3")])
    words = ("--can", address, "--all", "--name", "bank")
    assert cli("mqtt", "--broker", f"127.0.0.1:{mosquitto.port}", *words).code == 0
    for node in (0, 5):
        heard.hears(f"ultracap/bank_{node}/availability", "offline")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--broker mqtt://127.0.0.1", "takes HOST:PORT"),
        ("--broker 127.0.0.1:99999", "takes HOST:PORT"),
        ("--broker me:hidden@127.0.0.1", "log in with --username"),
        ("--name a/#", "letters, digits"),
        ("--prefix +", "letters, digits"),
        ("--all", "needs --can"),
        ("--password-file /absent/secret", "/absent/secret"),
        ("--password-file TEXT", "needs --username"),
        ("--ca-file TEXT", "no certificate"),
        ("--cert-file TEXT", "PEM certificate"),
    ],
)
def test_bad_usage_is_one_line(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.setattr("ultracap.cli.mqtt.Connection", lambda *_: pytest.fail("it would have connected"))
    (tmp_path / "text").write_text("hidden")
    words = [tmp_path / "text" if word == "TEXT" else word for word in words.split()]
    outcome = cli("mqtt", "--broker", "127.0.0.1", *ABSENT, *words)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err and "hidden" not in outcome.err


def test_a_second_bridge_of_one_name_is_refused_and_the_first_goes_on(
    cli, mosquitto, subscribe, bridge, cable
):
    mosquitto.start()
    heard, words = subscribe(), ("--broker", f"127.0.0.1:{mosquitto.port}", "--port", cable.url)
    first = bridge(*words)
    heard.hears(AVAILABILITY, "online")
    for more in ((), ("--prefix", "other")):
        refused = cli("mqtt", *words, *more)
        assert refused.code == 1 and "another ultracap mqtt" in refused.err and "--name" in refused.err
    assert subscribe().hears(AVAILABILITY) == "online" and first.poll() is None

    heard.client.publish(AVAILABILITY, "offline", retain=True).wait_for_publish()  # a dead bridge's late will
    subscribe().hears(AVAILABILITY, "online")


@pytest.mark.long
def test_the_entities_of_lost_cells_and_of_old_names_are_removed(mosquitto, subscribe, bridge, cable):
    mosquitto.start()
    heard, words = subscribe(), ("--broker", f"127.0.0.1:{mosquitto.port}", "--port", cable.url)
    fifth, retired, other = (
        DISCOVERED.replace(*pair) for pair in (("_4", "_5"), ("module", "old"), ("module", "other"))
    )
    for topic in (fifth, retired, other):
        heard.client.publish(topic, "{}", retain=True).wait_for_publish()
    first = bridge(*words, "--forget", "old")
    heard.hears(fifth, "")
    heard.hears(retired, "")
    assert heard.hears(DISCOVERED)["name"] == "Cell 4 voltage"

    first.kill()
    heard.hears(AVAILABILITY, "offline")
    bridge(*words, "--name", "shed")
    heard.hears(DISCOVERED, "")
    heard.hears(AVAILABILITY, "")
    assert heard.hears(DISCOVERED.replace("module", "shed")) and heard.latest[other] == {}


@pytest.mark.long
def test_a_coordinated_pack_is_a_device_of_its_own(cli, mosquitto, subscribe):
    mosquitto.start()
    heard, states = subscribe(), []

    def watch():
        try:
            states.append(heard.hears("ultracap/pack/state", lambda state: state["voltage_v"]))
            bench.modules[0].plant.interlock_closed = False
            states.append(heard.hears("ultracap/pack/state", lambda state: state["problem"]))
        except AssertionError as error:  # which would leave the command running
            states.append(error)

    with served("string-3x16v") as (bench, address):
        interrupted_after(watch)
        assert cli("mqtt", "--broker", f"127.0.0.1:{mosquitto.port}", "--can", address, "--all").code == 0
    assert states[0]["voltage_v"] == pytest.approx(18 * 2.4, abs=0.1)
    assert (states[1]["state"], states[1]["condition"]) == ("tripped", "node 0: interlock open")
    entities = [
        message for topic, message in heard.latest.items() if "/ultracap_pack/" in topic and "config" in topic
    ]
    keys = {entity["unique_id"].removeprefix("ultracap_pack_") for entity in entities}
    assert "voltage_v" in keys and keys <= states[1].keys()
