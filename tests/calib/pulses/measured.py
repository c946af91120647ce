"""The measured waveforms, with what their README lists."""

import numpy as np
import uproot

from pmtbench.calib.waveforms import Waveforms

SNOLAB_SHAPE, UZH_SHAPE, ICARUS_SHAPE = (6.3, 20.3, 14.4), (3.6, 21.5, 11.1), (5.5, 20, 12)
ICARUS_COUNTS = (54, 85, 182, 90, 138)  # Over 2 mV, from 480 ns after the flash.


def uzh(folder):
    with uproot.open(folder / "uzh_led.root") as file:
        return [Waveforms(file["t1/wf0"].array(library="np"), 2)]


def icarus(folder):
    """One list of blocks a channel. The layout is this file's own: a histogram a record."""
    with uproot.open(folder / "icarus_run211.root") as file:
        records = [
            [file[key].values() for key in file if key.endswith(f"Bd0-Ch{channel}_hist;1")]
            for channel in range(len(ICARUS_COUNTS))
        ]
    return [[Waveforms(np.array(each), 2, volts_per_step=0.122e-3)] for each in records]


def shape_of(figures):
    return figures.rise_ns.value, figures.fall_ns.value, figures.width_ns.value
