"""What happened on the bench and when, for judging a client by the instruments' own state."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Happening:
    """`what` is led_on, led_off, hv_on, hv_off, calibration, auto_calibration or a `Fault`."""

    what: str
    serial: str | None
    seconds: float  # On the bench's monotonic clock.
    led_on: bool


class Timeline:
    def __init__(self) -> None:
        self.happenings: list[Happening] = []
        self._switches: dict[str | None, bool] = {}  # By serial; the LED's has none.

    def note(self, what: str, seconds: float, serial: str | None = None) -> None:
        led_on = self._switches.get(None, False)
        self.happenings.append(Happening(what, serial, seconds, led_on))

    def note_switch(self, serial: str | None, on: bool, seconds: float) -> None:
        if on != self._switches.get(serial, False):
            self._switches[serial] = on
            self.note(f"{'hv' if serial else 'led'}_{'on' if on else 'off'}", seconds, serial)
