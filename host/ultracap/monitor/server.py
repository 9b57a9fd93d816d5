"""Serves the page and its data. Only a request that bears the token can change a controller.

Where there is a token, it also takes that to start or stop a recording.
"""

import ipaddress
import json
import math
import re
import secrets
import shutil
import socket
import socketserver
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ultracap.errors import InputError, UltracapError
from ultracap.monitor import control
from ultracap.monitor.dashboard import Dashboard, Module

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
# Plotly writes its own style elements.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
_DOWNLOAD = re.compile(r"/download/(\d{1,6})(\.csv|\.xlsx)")
_MOST_BUCKETS = 2000
_CONTROL = "/api/control/"
_MOST_BODY_BYTES = 65_536


def _static_files() -> dict[str, Path]:
    page = Path(__file__).with_name("page")
    plotly = find_spec("plotly")  # only its script is needed, and importing it is slow
    if plotly is None or plotly.origin is None:
        raise UltracapError("the package plotly is missing; install ultracap again")
    return {
        "/": page / "index.html",
        "/plotly.min.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js",
        **{f"/{path.name}": path for path in page.iterdir()},
    }


def _json_object(content: bytes) -> dict[str, Any]:
    try:
        body = json.loads(content or "{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError("the request's body is not a JSON object")
    return body


class MonitorServer(socketserver.ThreadingTCPServer):
    """Recordings are kept in `folder`. With `controlling`, `url` bears a new token."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two programs share the port
    request_queue_size = 32

    def __init__(
        self, host: str, port: int, dashboard: Dashboard, folder: Path, controlling: bool = False
    ) -> None:
        self.token = secrets.token_urlsafe(24) if controlling else None
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.dashboard, self.folder, self.files = dashboard, folder, _static_files()
        super().__init__((host, port), _Handler)
        bound = ipaddress.ip_address(self.socket.getsockname()[0])
        self.loopback = bound.is_loopback
        self._names = {"localhost", host.lower()}
        if not self.loopback:
            self._names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}
        shown = "localhost" if bound.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/" + (
            f"#token={self.token}" if self.token else ""
        )

    def is_own_host(self, header: str) -> bool:
        """Another site can point its name at this machine, but it cannot be an address."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self.loopback
        except ValueError:
            return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # else the browser has left
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: MonitorServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def log_message(self, *arguments: Any) -> None:
        """Ten requests a second would flood the terminal."""

    def do_GET(self) -> None:
        self._answer()

    def do_POST(self) -> None:
        self.close_connection = True  # the body may be left unread
        self._answer()

    def _answer(self) -> None:
        host = self.headers.get("Host", "")
        if self.server.dashboard.stopping.is_set():
            return self.send_error(HTTPStatus.SERVICE_UNAVAILABLE)
        if not self.server.is_own_host(host) or self.headers.get("Origin") not in (None, f"http://{host}"):
            return self.send_error(HTTPStatus.FORBIDDEN, explain="The Host or Origin is not this monitor's")
        try:
            url = urlsplit(self.path)
            self._route(url.path, dict(parse_qsl(url.query)))
        except LookupError:
            self.send_error(HTTPStatus.NOT_FOUND)
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST)
        except UltracapError as error:
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR, explain=str(error))

    def _route(self, path: str, query: dict[str, str]) -> None:
        dashboard = self.server.dashboard
        number = int(query["module"]) if "module" in query else None
        if self.command == "GET" and path in self.server.files:
            return self._send_file(self.server.files[path])
        if self.command == "GET" and path == "/api/state":
            rights = {"control": self.server.token is not None, "allowed": not self._refusal()}
            return self._send_json({**dashboard.view(number), **rights})
        if path.startswith(_CONTROL):
            return self._control(number or 0, path.removeprefix(_CONTROL))
        module = dashboard.modules[number or 0]
        match self.command, path:
            case "GET", "/api/history":
                span_s = float(query.get("start", -math.inf)), float(query.get("end", math.inf))
                buckets = min(max(int(query.get("buckets", 300)), 1), _MOST_BUCKETS)
                self._send_json(module.history.thinned(*span_s, buckets))
            case "GET", "/api/health" if module.live:
                self._send_json(module.years())
            case "POST", "/api/record" | "/api/stop" if self.server.token and (refusal := self._refusal()):
                self._send_json({"error": refusal}, HTTPStatus.FORBIDDEN)
            case "POST", "/api/record":
                module.start_recording(self.server.folder)
                self._send_json({})
            case "POST", "/api/stop":
                module.stop_recording()
                self._send_json({})
            case "GET", _ if download := _DOWNLOAD.fullmatch(path):
                self._download(module, int(download[1]), download[2])
            case _:
                raise LookupError

    def _control(self, number: int, action: str) -> None:
        length = int(self.headers.get("Content-Length", 0))
        if not 0 <= length <= _MOST_BODY_BYTES:
            self.close_connection = True
            return self._send_json({"error": "the request is too long"}, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        content = self.rfile.read(length)
        if refusal := self._refusal():
            return self._send_json({"error": refusal}, HTTPStatus.FORBIDDEN)
        module = self.server.dashboard.modules[number]
        try:
            if self.command == "POST":
                self._send_json(control.act(module, action, _json_object(content)))
            elif action == "settings":
                self._send_json(control.settings_table(module))
            else:
                raise LookupError
        except UltracapError as error:
            status = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.CONFLICT
            self._send_json({"error": str(error)}, status)

    def _refusal(self) -> str | None:
        if self.server.token is None:
            return "this monitor only reads; start it with --control"
        borne = self.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(borne, f"Bearer {self.server.token}".encode()):
            return "the token is missing or old; open the whole address that ultracap monitor printed"
        return None

    def _download(self, module: Module, index: int, suffix: str) -> None:
        recording = module.recordings[index]
        if recording.running or not recording.log.samples:
            raise LookupError
        self._send_file(recording.file(suffix), recording.name + suffix)
        # A link bears no token, so this may be a mere watcher's copy.
        recording.downloaded = self.server.token is None

    def _send_head(
        self, content_type: str, length: int, download_name: str = "", status: HTTPStatus = HTTPStatus.OK
    ) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(length))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        if self.close_connection:
            self.send_header("Connection", "close")
        if download_name:
            self.send_header("Content-Disposition", f'attachment; filename="{download_name}"')
        self.end_headers()

    def _send_json(self, document: Any, status: HTTPStatus = HTTPStatus.OK) -> None:
        body = json.dumps(document, separators=(",", ":")).encode()
        self._send_head("application/json", len(body), status=status)
        self.wfile.write(body)

    def _send_file(self, path: Path, download_name: str = "") -> None:
        with path.open("rb") as file:
            self._send_head(_TYPES[path.suffix], path.stat().st_size, download_name)
            shutil.copyfileobj(file, self.wfile)
