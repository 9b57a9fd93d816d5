"""The user's request to the contactor, and the cost of its tries so far. New settings and resets keep them.

The precharge resistor's heat is a Q24 share of its budget, which is one time-out into a short circuit. A
reset can end a try at any moment. So heat is "booked" in flash before it arises, and the next start takes the
booked heat as spent.
"""

from micropython import const

from ucap.store.settings import Settings

FULL_HEAT = const(0x1000000)
_COOLING_S = const(600)


class Intent:
    def __init__(self) -> None:
        self.wanted = False  # to be closed: on request, or by contactor.auto_close
        self.opened = False  # the last request was to open
        self.key_on: "bool | None" = None  # the enable switch, as it was last acted on
        self.heat = 0
        self.unsaved = False  # one of the four below has changed
        self.kept_open = False  # the next start begins as if asked to open
        self.booked_heat = 0
        self.timeouts = 0  # of the precharge, since the last closing or clear
        self.ratchet_level = 0  # tries to cure an overvoltage may raise the cell up to here; 0 before any
        self._cooled_s = 0

    def start(self, settings: Settings) -> None:
        """After the stored row was restored. No request to close outlasts a reset."""
        self.opened, self.heat = self.kept_open, self.booked_heat
        self.lapse(settings)
        if self.kept_open and not settings.contactor_remember_open:
            self.kept_open, self.unsaved = False, True

    def ask(self, closed: bool, settings: Settings) -> None:
        self.wanted, self.opened = closed, not closed
        closes_alone = settings.contactor_auto_close or not settings.fitted_contactor
        self.kept_open = bool(self.opened and closes_alone and settings.contactor_remember_open)
        self.unsaved = True

    def lapse(self, settings: Settings) -> None:
        """A trip, or a silent vehicle, ends a request to close."""
        self.wanted = settings.contactor_auto_close != 0 and not self.opened

    def book(self, more_heat: int) -> None:
        self.booked_heat, self.unsaved = self.heat + more_heat, True

    def cool(self, now_s: int) -> None:
        """Let the heat fade, by the whole budget in 10 minutes.

        It does not fade after a time-out, so that all automatic retries share one budget.
        """
        if not self.timeouts:
            cooled = min(now_s - self._cooled_s, _COOLING_S) * (FULL_HEAT // _COOLING_S)
            self.heat = max(0, self.heat - cooled)
        self._cooled_s = now_s

    def forgive(self) -> None:
        """The contactor has closed, or the user has cleared the time-out."""
        self.heat = self.timeouts = 0
        self.book(0)
