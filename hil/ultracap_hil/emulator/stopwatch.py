"""Where the processor's time goes in each cycle of an emulated Pico: interrupts, thread mode, or rest.

It rests while it sleeps, and while thread mode spins on the timer.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.engine import ASLEEP, THREAD
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.profiler import Profiler, Timing

_FIRST_IRQ = 16
_IRQS = (
    "TIMER_0 TIMER_1 TIMER_2 TIMER_3 PWM USB XIP PIO0_0 PIO0_1 PIO1_0 PIO1_1 DMA_0 DMA_1 GPIO QSPI "
    "SIO_0 SIO_1 CLOCKS SPI0 SPI1 UART0 UART1 ADC I2C0 I2C1 RTC"
)
EXCEPTIONS = {2: "NMI", 11: "SVCall", 14: "PendSV", 15: "SysTick"} | dict(
    enumerate(_IRQS.split(), _FIRST_IRQ)
)


@dataclass
class Cycle:
    thread_s: float
    asleep_s: float
    handlers_s: dict[int, float]  # by exception number, each without the handlers that interrupted it
    spun_s: float  # of the time in thread mode, in loops that only read the timer
    misses: int
    own_ns: Counter[Timing]

    @property
    def interrupts_s(self) -> float:
        return sum(self.handlers_s.values())

    @property
    def awake_s(self) -> float:
        return self.thread_s + self.interrupts_s

    @property
    def cpu_s(self) -> float:
        return self.awake_s - self.spun_s


class Stopwatch:
    """Make it between two runs. A cycle lasts from one `end_cycle` to the next, which a hook may call."""

    def __init__(self, pico: Pico, cache: FlashCache | None = None, profiler: Profiler | None = None) -> None:
        self.cycles: list[Cycle] = []
        self._engine, self._cache, self._profiler = pico.engine, cache, profiler
        self._totals = self._read_totals()
        self._period_ns = 0
        self._period_over = pico.mcu.clock.create_alarm(self._on_period)

    def end_cycles_every(self, period_s: float, first_s: float = 0) -> None:
        """By the Pico's clock. The first ends after `first_s`, or else after a period."""
        self._period_ns = round(period_s * 1e9)
        self._period_over.schedule(round(first_s * 1e9) or self._period_ns)

    def end_cycle(self) -> None:
        before, self._totals = self._totals, self._read_totals()
        *spent_ns, spun_ns, misses = (now - then for now, then in zip(self._totals, before, strict=True))
        handlers_s = {number: ns / 1e9 for number, ns in enumerate(spent_ns[:ASLEEP]) if number and ns >= 1}
        own_ns = self._profiler.take_own_ns() if self._profiler else Counter()
        thread_s, asleep_s = spent_ns[THREAD] / 1e9, spent_ns[ASLEEP] / 1e9
        self.cycles.append(Cycle(thread_s, asleep_s, handlers_s, spun_ns / 1e9, round(misses), own_ns))

    def forget(self) -> None:
        self.cycles.clear()

    def stop(self) -> dict[str, Any]:
        self._period_over.cancel()
        cycles = self.cycles
        worst = max(cycles, key=lambda cycle: cycle.cpu_s)
        total_s = sum(cycle.awake_s + cycle.asleep_s for cycle in cycles)
        result = {
            "cpu_worst_s": round(worst.cpu_s, 6),
            "cpu_mean_s": round(sum(cycle.cpu_s for cycle in cycles) / len(cycles), 6),
            "cache_misses_s": round(worst.misses * self._cache.miss_ns / 1e9, 6) if self._cache else None,
            "worst_cycle": cycles.index(worst) + 1,
            "core_worst_s": round(max(cycle.interrupts_s for cycle in cycles), 6),
            "core_mean_s": round(sum(cycle.interrupts_s for cycle in cycles) / len(cycles), 6),
            "load_percent": round(100 * sum(cycle.cpu_s for cycle in cycles) / total_s, 1),
            "asleep_percent": round(100 * sum(cycle.asleep_s for cycle in cycles) / total_s, 1),
            "interrupts": _interrupts(cycles),
        }
        if not self._profiler:
            return result
        self._profiler.stop()
        by_function = [cycle.own_ns for cycle in cycles]
        by_folder = [_by_folder(own_ns) for own_ns in by_function]
        at = cycles.index(worst)
        return result | {
            "folders": [{"name": folder, **times} for folder, times in _times(by_folder, at)],
            "functions": [
                {
                    "name": timing.name,
                    "folder": timing.folder,
                    "calls": timing.calls,
                    "longest_call_s": round(timing.longest_s, 7),
                    **times,
                }
                for timing, times in _times(by_function, at)
            ],
        }

    def _read_totals(self) -> list[float]:
        return [*self._engine.spent_ns(), self._engine.spun_ns, self._engine.misses]

    def _on_period(self) -> None:
        self._period_over.schedule(self._period_ns)
        self.end_cycle()


def _interrupts(cycles: list[Cycle]) -> list[dict[str, Any]]:
    return [
        {
            "exception": number,
            "name": EXCEPTIONS.get(number, f"SOFTWARE_{number - _FIRST_IRQ}"),
            "most_s": round(max(cycle.handlers_s.get(number, 0) for cycle in cycles), 6),
            "mean_s": round(sum(cycle.handlers_s.get(number, 0) for cycle in cycles) / len(cycles), 6),
        }
        for number in sorted({number for cycle in cycles for number in cycle.handlers_s})
    ]


def _by_folder(own_ns: Counter[Timing]) -> Counter[str]:
    folders: Counter[str] = Counter()
    for timing, ns in own_ns.items():
        folders[timing.folder] += ns
    return folders


def _times(cycles: list[Counter[Any]], worst: int) -> list[tuple[Any, dict[str, float]]]:
    """For each key, the dearest first."""
    rows = {
        key: {
            "own_in_worst_cycle_s": round(cycles[worst][key] / 1e9, 7),
            "own_most_s": round(max(cycle[key] for cycle in cycles) / 1e9, 7),
            "own_per_cycle_s": round(sum(cycle[key] for cycle in cycles) / len(cycles) / 1e9, 7),
        }
        for key in dict.fromkeys(key for cycle in cycles for key in cycle)
    }
    return sorted(rows.items(), key=lambda row: -row[1]["own_most_s"])
