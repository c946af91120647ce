"""Figures printed beside their targets."""

import math
import sys


class Scorecard:
    def __init__(self) -> None:
        self.missed = False

    def check(
        self, name: str, value: float, *, least: float = -math.inf, most: float = math.inf
    ) -> None:
        met = least <= value <= most
        self.missed |= not met
        limits = [("at least", least), ("at most", most)]
        target = ", ".join(f"{word} {limit:g}" for word, limit in limits if math.isfinite(limit))
        print(f"{name:<58} {value:>9.4g}   {target:<28} {'met' if met else 'MISSED'}", flush=True)

    def finish(self) -> None:
        sys.exit(int(self.missed))
