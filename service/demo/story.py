"""What happens to the demo's tubes, kept in its folder so that a later run carries on."""

import math
import random
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path
from string import Template

from pydantic import BaseModel, ValidationError

from pmtbench.calib.errors import InputError
from pmtbench.service.config import Config, load_config
from pmtbench.simulator import CASCADE, R1408, R7081, SimulatedBench, TubeModel
from pmtbench.simulator.tubes import ROOM_CELSIUS, warmth_factor

TUBES = (R1408, R7081, CASCADE)
USUAL_NIGHTS = 20
SCHEDULED_PLANS = ("nightly", "weekly")
_WEEK = 7
_SCATTER = 0.003  # Of each gain from night to night: too little for an alarm.
_STEP = 0.05  # Of one tube's gain: enough for an alarm on its first night.
_NIGHTS_AFTER_STEP = 2
_WEATHER_KELVIN, _WEATHER_NIGHTS = 2.0, 9  # The amplitude and period of the room's temperature.


class Story(BaseModel):
    """Nights count from 0. SIM-R1408 steps up on `step_night`; the other tubes stay steady."""

    seed: int
    nights: int
    first_night: datetime
    step_night: int | None
    weather_kelvin: float = 0.0  # A demo.json of version 0.1.0 lacks it, and had a steady room.

    @classmethod
    def of_folder(cls, folder: Path, nights: int | None, seed: int | None) -> "Story":
        """The folder's story, lengthened to `nights`; or a new one that ends last night."""
        path = folder / "demo.json"
        if path.exists():
            story = cls._read(path)
            if seed not in (None, story.seed):
                raise InputError(f"{folder} holds a demo with seed {story.seed}; use another --dir")
            story.nights = max(story.nights, nights or 0)
        elif any((folder / name).exists() for name in ("bench.toml", "pmtbench.db")):
            raise InputError(f"{folder} holds a bench that is not the demo's; use another --dir")
        else:
            story = cls._new(nights or USUAL_NIGHTS, seed or 0)
        folder.mkdir(parents=True, exist_ok=True)
        _write_whole(path, story.model_dump_json(indent=2))
        return story

    def due_at(self, night: int) -> datetime:
        return self.first_night + timedelta(days=night)

    def plan_of(self, night: int) -> str:
        return "nightly" if night % _WEEK else "weekly"

    def gain_factor(self, serial: str, night: int) -> float:
        scatter = math.exp(random.Random(f"{self.seed} {serial} {night}").gauss(0, _SCATTER))
        has_stepped = self.step_night is not None and night >= self.step_night
        return scatter * (1 + _STEP if has_stepped and serial == R1408.serial else 1)

    def celsius(self, night: int) -> float:
        swing = math.sin(math.tau * (night + 1) / _WEATHER_NIGHTS)
        return round(ROOM_CELSIUS + self.weather_kelvin * swing, 1)

    def log_temperature(self, folder: Path, night: int) -> None:
        """Writes the bench's `temperature_file`, as a lab's own logger would."""
        _write_whole(folder / "room.csv", f"temperature_c\n{self.celsius(night)}\n")

    def set_the_scene(self, bench: SimulatedBench, night: int) -> None:
        for tube in bench.tubes:
            factor = self.gain_factor(tube.serial, night)
            bench.set_tube(tube.serial, gain_factor=factor, celsius=self.celsius(night))

    def configure(self, folder: Path, bench: SimulatedBench) -> Config:
        """Writes the folder's bench.toml, and truth.csv to compare the measured gains with."""
        template = Template(files(__package__).joinpath("bench.toml").read_text("utf-8"))
        weekday = self.first_night.isoweekday() % _WEEK
        others = ",".join(str(day) for day in range(_WEEK) if day != weekday)
        when = {"hour": self.first_night.hour, "weekday": weekday, "other_weekdays": others}
        text = template.substitute(when, **bench.resources)
        (folder / "bench.toml").write_text(text, encoding="utf-8")
        truths = [
            f"{tube.serial},{self.due_at(night):%Y-%m-%dT%H:%M:%SZ},"
            f"{self._true_gain(tube, night):.6g}\n"
            for night in range(self.nights)
            for tube in bench.tubes
        ]
        (folder / "truth.csv").write_text("".join(["tube,night,gain\n", *truths]), encoding="utf-8")
        return load_config(folder / "bench.toml")

    def _true_gain(self, tube: TubeModel, night: int) -> float:
        return tube.gain * self.gain_factor(tube.serial, night) * warmth_factor(self.celsius(night))

    @classmethod
    def _read(cls, path: Path) -> "Story":
        try:
            return cls.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(f"{path} is damaged; use another --dir") from None

    @classmethod
    def _new(cls, nights: int, seed: int) -> "Story":
        now = datetime.now(UTC)
        # The schedule stays live while the demo serves, so keep it clear of the present hour.
        last = now.replace(
            hour=2 if 20 <= now.hour <= 22 else 22, minute=0, second=0, microsecond=0
        )
        last -= timedelta(days=last > now)
        return cls(
            seed=seed,
            nights=nights,
            first_night=last - timedelta(days=nights - 1),
            step_night=nights - _NIGHTS_AFTER_STEP if nights > _NIGHTS_AFTER_STEP else None,
            weather_kelvin=_WEATHER_KELVIN,
        )


def _write_whole(path: Path, text: str) -> None:
    """Neither a reader nor a later run of the demo ever finds half of the text."""
    partial = path.with_suffix(".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
