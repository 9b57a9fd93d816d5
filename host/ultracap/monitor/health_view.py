"""A module's health record for the page. It takes hundreds of requests, so only a page's asking reads it."""

import math
import threading
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from ultracap.errors import DeviceError
from ultracap.health import words
from ultracap.health.plots import trend_plots
from ultracap.health.record import history_mark, make_document, read_record, read_word
from ultracap.monitor.errands import Errands
from ultracap_protocol.health import read_lifetime, read_test
from ultracap_protocol.setting import Value

_HEAD_S = 3.0
_REVIEW_S = 2.0  # for the controller to take a baseline, cell by cell
_WHOLE_S = 300.0  # a baseline may come by itself, or from another program


class HealthView:
    def __init__(self, errands: Errands) -> None:
        self._errands = errands
        self._record: dict[str, Any] = {}
        self._error: str | None = None
        self._mark: tuple[int, ...] = ()
        self._head_due_s = self._whole_due_s = -math.inf
        self._reading = threading.Lock()

    def outdate(self, whole: bool) -> None:
        self._head_due_s = -math.inf
        if whole:
            self._whole_due_s = time.monotonic() + _REVIEW_S

    def view(self, status: Mapping[str, Any], settings: Mapping[str, Value]) -> dict[str, Any]:
        """Of the last record, while another page's request is reading or the link is lost."""
        if time.monotonic() >= self._head_due_s and self._reading.acquire(blocking=False):
            try:
                self._head_due_s = time.monotonic() + _HEAD_S
                self._renew()
                self._error = None
            except DeviceError as error:
                self._whole_due_s, self._error = -math.inf, str(error)
            finally:
                self._reading.release()
        if not self._record:
            return {"error": self._error}
        document = make_document(self._record, status, settings)
        return {
            "error": self._error,
            "outlook": words.outlook(document),
            "lines": [
                *words.duty_lines(document),
                *words.lifetime_lines(document["lifetime"]),
                words.standstill_line(document),
            ],
            "testing": document["test"]["state"] != "idle",
            "headers": words.CELL_HEADERS,
            "rows": words.cell_rows(document),
            "legend": words.CELL_LEGEND,
            "trend": trend_plots(document),
        }

    def _read(self, index: int) -> int:
        """A word at a time, so that a request to open never waits for the rest."""
        return self._errands.ask(partial(read_word, index=index))

    def _renew(self) -> None:
        mark = history_mark(self._read)
        if mark != self._mark or time.monotonic() >= self._whole_due_s:
            self._mark, self._whole_due_s = mark, time.monotonic() + _WHOLE_S
            self._record = read_record(self._read)
        else:
            self._record = self._record | {
                "lifetime": read_lifetime(self._read),
                "test": read_test(self._read),
            }
