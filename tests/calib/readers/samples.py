"""One small spectrum, and writers for the files it may come in."""

import struct

import numpy as np

_rng = np.random.default_rng(1)
CHARGES = _rng.normal(0, 0.006, 60_000) + _rng.gamma(4 * _rng.poisson(1, 60_000), 0.025)
COUNTS, EDGES = np.histogram(CHARGES, 60, (-0.05, 0.55))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def lecroy_text(x, y, segments=1, kind="Waveform"):
    return (
        f"LECROYWP725Zi,50011,{kind}\nSegments,{segments},SegmentSize,{len(x) // segments}\n"
        "Segment,TrigTime,TimeSinceSegment1\n"
        + rows("#{},17-Jan-2022 23:20:52,0     ", range(1, segments + 1))
        + "Time,Ampl\n"
        + rows("{:.6g},{:.6g}", x, y).replace("e-", "e-0")
    ).replace("\n", "\r\n")


def trc(samples, *, start, interval, gain=1.0, offset=0.0, record=0, order="<", valid=None):
    samples = np.atleast_2d(samples)
    data = samples.astype(samples.dtype.newbyteorder(order)).tobytes()
    times = bytes(16 * len(samples)) if len(samples) > 1 else b""
    descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for position, codes, *values in [
        (32, "hh", samples.itemsize - 1, order == "<"),
        (36, "7i", 346, 0, 0, len(times), 0, 0, len(data)),
        (116, "i", samples.size),
        (124, "ii", *(valid or (0, samples.size - 1))),
        (144, "i", len(samples)),
        (156, "ff", gain, offset),
        (176, "fd", interval, start),
        (296, "dBBBBh", 52.5, 20, 23, 17, 1, 2022),
        (316, "h", record),
    ]:
        struct.pack_into(order + codes, descriptor, position, *values)
    block = descriptor + times + data
    return b"#9%09d" % len(block) + block


def pulses(areas_nvs, noise_volts=0.0005):
    """Negative pulses at 70 ns on a wandering baseline: times in s, and volts."""
    rng = np.random.default_rng(2)
    times = np.arange(-100, 200, 2.0)
    shape = np.exp(-((times - 70) ** 2) / 32) / np.sqrt(32 * np.pi)
    baselines = rng.normal(0.01, 0.005, (len(areas_nvs), 1))
    return times * 1e-9, rng.normal(baselines - np.outer(areas_nvs, shape), noise_volts)


def mean_of(spectrum):
    return np.average(spectrum.centres, weights=spectrum.counts)
