"""A study's toys as files that `fit` and other programs can read."""

import csv
from pathlib import Path

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.study import AnalysedToy, Study, ToyResult


class ToyFolder:
    """Each toy and its blank as a histogram, and what every estimator made of it in gains.csv."""

    def __init__(self, folder: Path, study: Study) -> None:
        self._folder, self._study = folder, study
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()):
                raise InputError(f"{folder} is not empty; toys are saved only to a new folder")
            self._append([["file", "mu", "true_gain", "estimator", *ToyResult._fields]])
        except OSError as error:
            raise InputError(f"cannot save toys in {folder}: {error.strerror}") from None

    def add(self, toy: AnalysedToy) -> None:
        study = self._study
        stem = f"mu{toy.mu!r}-{toy.number + 1:0{len(str(study.toys))}d}"
        _write_histogram(self._folder / f"{stem}-led.csv", toy.lit)
        _write_histogram(self._folder / f"{stem}-blank.csv", toy.blank)
        self._append(
            [
                [f"{stem}-led.csv", toy.mu, study.bench.gain, estimator, *outcome]
                for estimator, outcome in zip(study.estimators, toy.outcomes, strict=True)
            ]
        )

    def _append(self, rows: list[list[object]]) -> None:
        with (self._folder / "gains.csv").open("a", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)


def _write_histogram(path: Path, spectrum: Spectrum) -> None:
    heading = f"charge_{spectrum.unit},count" if spectrum.unit else "charge,count"
    rows = np.column_stack([spectrum.centres, spectrum.counts])
    np.savetxt(path, rows, "%.12g", ",", header=heading, comments="")
