"""How well the core has run since the start. Written by the core."""


class Counters:
    def __init__(self) -> None:
        self.missed_deadlines = 0
        self.busy_worst_us = 0
        self.front_end_errors = 0
        self.core_frames_dropped = 0
