"""Serves a bench's serial link, and perhaps its Modbus UART, on TCP sockets, in real time."""

import socket
import time
from collections.abc import Callable
from contextlib import suppress

from ultracap.errors import UltracapError
from ultracap_hil.bench import Bench

MOST_CLIENTS = 8
_MOST_BACKLOG_BYTES = 4096  # of requests; a real port would lose more too
_MOST_LAG_S = 0.25  # after a longer hold-up the lost time is given up, not hurried through
_MOST_WAIT_S = 3.0  # longer than any flash write: a scenario has skipped a time switched off


class _Socket:
    """Unlike a real port it takes several clients, so that one can watch while another asks."""

    def __init__(self, host: str, port: int, deliver: Callable[[bytes], None]) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._server = socket.create_server((host, port), family=family)
        except OSError as error:
            raise UltracapError(f"cannot listen on {host}:{port}: {error.strerror or error}") from error
        self._server.setblocking(False)
        self.address = f"{f'[{host}]' if ':' in host else host}:{self._server.getsockname()[1]}"
        self._deliver = deliver
        self._clients: list[socket.socket] = []

    def take_input(self) -> None:
        with suppress(OSError):
            client, _ = self._server.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(client)
            if len(self._clients) > MOST_CLIENTS:
                self._drop(client)
        for client in list(self._clients):
            try:
                data = client.recv(_MOST_BACKLOG_BYTES)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if not data:
                self._drop(client)
            self._deliver(data)

    def send(self, data: bytes) -> None:
        for client in self._clients:
            with suppress(OSError):  # a client that does not read loses frames, as on a real port
                client.send(data)

    def close(self) -> None:
        for open_socket in (self._server, *self._clients):
            open_socket.close()

    def _drop(self, client: socket.socket) -> None:
        self._clients.remove(client)
        client.close()


class VirtualPort:
    def __init__(self, bench: Bench, host: str, port: int) -> None:
        self._bench = bench
        self._stopped = False
        serial = _Socket(host, port, self._deliver)
        self._sockets = [serial]
        self.url = f"socket://{serial.address}"
        bench.serial_taps.append(serial.send)

    def add_modbus(self, host: str, port: int) -> str:
        """Returns the address that the UART's bytes are served at."""
        uart = self._bench.harness.uart
        self._sockets.append(served := _Socket(host, port, uart.deliver))
        uart.taps.append(served.send)
        return served.address

    def serve(self, speed: float = 1) -> None:
        """Until `stop` is called, from any thread. `speed` is a multiple of real time."""
        start_s = time.monotonic() - self._bench.time_s / speed
        try:
            while not self._stopped:
                for served in self._sockets:
                    served.take_input()
                self._bench.step()
                ahead_s = start_s + self._bench.time_s / speed - time.monotonic()
                if not -_MOST_LAG_S < ahead_s < _MOST_WAIT_S:
                    start_s -= ahead_s
                elif ahead_s > 0:
                    time.sleep(ahead_s)
        finally:
            for served in self._sockets:
                served.close()

    def stop(self) -> None:
        self._stopped = True

    def _deliver(self, data: bytes) -> None:
        backlog = self._bench.harness.serial_in
        backlog += data
        del backlog[:-_MOST_BACKLOG_BYTES]
