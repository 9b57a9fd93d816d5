"""One connection to the broker, which comes back by itself."""

import ssl
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from ultracap.errors import UltracapError, import_extra
from ultracap.mqtt.claim import Claim
from ultracap.mqtt.discovery import Topics

ONLINE, OFFLINE = "online", "offline"
_KEEPALIVE_S = 20  # the broker sends the will after one and a half times this
_LONGEST_RETRY_S = 10
_FAREWELL_S = 2.0
_BAD_LOGIN = (134, 135)  # bad user name or password; not authorized


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Connection:
    """However this program ends, its availability then says offline. `note` hears of each change."""

    def __init__(self, broker: Broker, topics: Topics, note: Callable[[str], None]) -> None:
        paho = import_extra("paho.mqtt.client", "mqtt")
        self.session = 0  # counts the connections made; the broker may have forgotten all since the last
        self.retained: deque[tuple[str, str]] = deque()  # topic and payload, of what was subscribed to
        self.said_offline = False  # by anyone, as by the late will of a bridge that has died
        self._connected = False
        self._broker, self._topics, self._note = broker, topics, note
        self._availability_topic = topics.of("availability")
        self._claim = Claim()
        self._refusal: str | None = None
        self._told: str | None = None
        self._closing = False
        # Under one id, two bridges would end each other's connection before either could be refused.
        client_id = f"ultracap-{topics.name}-{self._claim.identity}"
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id=client_id)
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.will_set(self._availability_topic, OFFLINE, qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.on_connect, client.on_connect_fail = self._answered, self._unreachable
        client.on_disconnect, client.on_message = self._lost, self._hear

    @property
    def up(self) -> bool:
        """It is connected, and the name is its own."""
        return self._connected and self._claim.granted

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
        self._client.loop_start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        if self._connected and self._claim.rival is None:
            with suppress(RuntimeError):  # it has just gone, and then the will says the same
                farewell = self._client.publish(self._availability_topic, OFFLINE, qos=1, retain=True)
                farewell.wait_for_publish(_FAREWELL_S)
        self._client.disconnect()
        self._client.loop_stop()

    def check(self) -> None:
        """Raises for what trying again cannot mend: a name in use, or a refused login or certificate."""
        if self._claim.rival:
            raise UltracapError(
                f"another ultracap mqtt, on {self._claim.rival}, publishes as {self._topics.name!r} at "
                f"{self._broker}; stop that one, or choose another --name"
            )
        if self._refusal and not self.session:
            raise UltracapError(self._refusal)

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """At most once, so that nothing piles up while the broker is away."""
        self._client.publish(topic, payload, qos=0, retain=retain)

    def subscribe(self, topic: str) -> None:
        self._client.subscribe(topic)

    def _make_claim(self) -> None:
        for topic in self._topics.of_claims:
            self.publish(topic, self._claim.make())

    def _hear(self, client: Any, data: Any, message: Any) -> None:
        payload = message.payload.decode(errors="replace")
        if message.retain:
            self.retained.append((message.topic, payload))
        elif message.topic == self._availability_topic:
            self.said_offline = payload == OFFLINE
        elif message.topic in self._topics.of_claims and self._claim.hear(payload):
            self.publish(message.topic, self._claim.make())

    def _tell(self, text: str) -> None:
        if text != self._told and not self._closing and (self.session or not self._refusal):
            self._told = text
            self._note(text)

    def _answered(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if not reason.is_failure:
            self.session += 1
            self._connected, self._refusal = True, None
            for topic in (self._availability_topic, *self._topics.of_claims):
                self.subscribe(topic)
            self._make_claim()
            return self._tell(f"connected to the broker {self._broker}")
        refusal = f"the broker {self._broker} refused: {str(reason).lower()}"
        if reason.value in _BAD_LOGIN:
            self._refusal = f"{refusal}; check --username and the password"
        self._tell(f"{refusal}; trying again")

    def _unreachable(self, client: Any, data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, and does not pass it
        if isinstance(error, ssl.SSLCertVerificationError):
            flaw = error.verify_message.rstrip(".")
            self._refusal = f"the certificate of {self._broker} is not trusted: {flaw}; see --ca-file"
        cause = getattr(error, "strerror", None) or error
        in_handshake = self._broker.tls and isinstance(error, ssl.SSLError | ConnectionResetError)
        hint = " (is this its TLS port?)" if in_handshake else ""
        self._tell(f"cannot reach the broker {self._broker}: {cause}{hint}; trying again")

    def _lost(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        was_up, self._connected = self._connected, False
        if was_up:
            self._tell(f"lost the broker {self._broker}; trying again")
        elif not self.session and not self._refusal:
            needed = "a client certificate" if self._broker.tls else "--tls"
            self._tell(f"the broker {self._broker} hung up; does it need {needed}? Trying again")
