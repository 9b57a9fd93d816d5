"""Holds a quantity to its limits: at one time, throughout a span, or from some moment within a delay."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

Value = float | bool | str | None

# Kinds of quantity.
AT_THE_END: set[Callable[..., Value]] = set()  # unless a check gives a time; the others hold throughout
ASKED: set[Callable[..., Value]] = set()  # each takes a request, so it is read at one time only
HEARD: set[Callable[..., Value]] = set()  # a CAN frame changes it, and so ends a delay, between cycles too
PINS: set[Callable[..., Value]] = set()  # a delay ends as the outputs changed, which may be within a cycle
COUNTED: set[Callable[..., Value]] = set()  # each needs the counters in all frames followed
INVARIANTS: set[Callable[..., Value]] = set()  # each needs the whole run observed


@dataclass(frozen=True)
class Verdict:
    name: str
    value: Value
    relation: str  # what the value must be to the limit: "<=", ">=" or "=="
    limit: Value
    passed: bool
    time_s: float

    def failure(self) -> str:
        return f"{self.name}: {shown(self.value)} at {self.time_s:.2f} s, must be {self.limit_text()}"

    def limit_text(self) -> str:
        return {"<=": "at most ", ">=": "at least ", "==": ""}[self.relation] + shown(self.limit)


def shown(value: Value) -> str:
    if value is None:
        return "none"
    return str(value).lower() if isinstance(value, bool | str) else f"{value:.6g}"


@dataclass(frozen=True)
class Check:
    name: str
    quantity: partial[Value]
    from_s: float
    to_s: float
    at_least: float | None = None
    at_most: float | None = None
    equals: Value = None  # "none" is a value that the controller does not know
    within_s: float | None = None
    not_before_s: float | None = None


def _judge(value: Value, at_least: float | None, at_most: float | None) -> tuple[float, str, Value]:
    """The margin to the nearer limit, below zero if it is broken, and that limit."""
    number = value if isinstance(value, int | float) and not math.isnan(value) else None
    return min(
        (-math.inf if number is None else sign * (limit - number), relation, limit)
        for sign, relation, limit in ((-1, ">=", at_least), (1, "<=", at_most))
        if limit is not None
    )


class Watch:
    """One check during one run. It keeps the worst sample, or the first that was waited for."""

    def __init__(self, check: Check) -> None:
        self.check = check
        self.done = False
        self._began_s: float | None = None
        self._worst: tuple[float, str, Value, Value, float] | None = None

    @property
    def waiting(self) -> bool:
        """Whether a delay is being counted."""
        return self.check.within_s is not None and self._began_s is not None and not self.done

    def begin(self, time_s: float) -> float:
        """A delay counts from the first call that is not too early."""
        if self._began_s is None and time_s >= self.check.from_s:
            self._began_s = time_s
        return time_s if self._began_s is None else self._began_s

    def sample(self, run: Any, time_s: float) -> None:
        check = self.check
        if time_s > check.to_s and self._worst:
            self.done = True
            return
        began_s = self.begin(time_s)
        value = check.quantity(run)
        if check.equals is None:
            margin, relation, limit = _judge(value, check.at_least, check.at_most)
        else:
            same = ("none" if value is None else value) == check.equals
            margin, relation, limit = 0.0 if same else -1.0, "==", check.equals
        self.done = time_s >= check.to_s
        if check.within_s is not None:
            self.done |= margin >= 0
            if margin >= 0 and check.quantity.func in PINS:
                time_s = max(began_s, min(time_s, run.outputs_changed_s))
            value = round(time_s - began_s, 6) if margin >= 0 else None
            self._worst = *_judge(value, check.not_before_s, check.within_s), value, time_s
        elif self._worst is None or margin < self._worst[0]:
            self._worst = margin, relation, limit, value, time_s

    def verdict(self) -> Verdict:
        assert self._worst, "a scenario's checks all begin before its end"
        margin, relation, limit, value, time_s = self._worst
        if self.check.within_s is not None and value is None:
            value, relation, limit = "never", "<=", self.check.within_s
        elif isinstance(value, float):
            value = round(value, 9) if math.isfinite(value) else None
        return Verdict(self.check.name, value, relation, limit, margin >= 0, round(time_s, 4))
