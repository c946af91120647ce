"""Drivers from another package: the manual's own example, and what can be wrong with one."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from pmtbench.calib.errors import InputError
from pmtbench.drivers.errors import InstrumentError, LinkError, SafetyError, SettingError
from pmtbench.service.acquisition.equipment.instruments import Instruments
from pmtbench.service.config import load_config
from tests.drivers.acme import GAINS_NVS, acme_bench
from tests.drivers.servers import closed_port
from tests.processes import PMTBENCH

MANUAL = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
MODULE, PROJECT, BENCH = re.findall(
    r"```\w+\n(.*?)```", MANUAL.partition("## Adding an instrument")[2], re.DOTALL
)
OTHERS = """
class Lamp(Laser):
    level_range = (0.5, 9)

def analyser(host, port):
    from pmtbench.service.acquisition.equipment.waveform_readout import WaveformReadout
    return WaveformReadout(Digitiser(host, port))

class Crate:
    def __init__(self, limits): self.told = []
    def identify(self): return repr(self.told)
    def set_voltage(self, channel, volts): self.told.append((channel, volts))
    def read(self, channel): raise KeyError(channel)
    def turn_off(self, channel): pass
    def close(self): pass
"""
OTHER_NAMES = """
lamp = "acme_bench:Lamp"
analyser = "acme_bench:analyser"
crate = "acme_bench:Crate"
broken = "acme_bench:Gone"
"""


def package_files(module, project_toml):
    """What a build backend would make of the two files. Fetching one would take a network."""
    project = tomllib.loads(project_toml)["project"]
    name, version = project["name"].replace("-", "_"), project["version"]
    ((group, points),) = project["entry-points"].items()
    info = {
        "METADATA": f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
        "entry_points.txt": f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()),
    }
    return {f"{name}.py": module} | {f"{name}-{version}.dist-info/{k}": v for k, v in info.items()}


@pytest.mark.long
def test_the_manuals_package_takes_a_check_and_a_scan(tmp_path):
    wheel, site = tmp_path / "acme_bench-1.0-py3-none-any.whl", tmp_path / "site"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in package_files(MODULE, PROJECT).items():
            archive.writestr(name, text)
    install = ["install", "-q", "--no-index", "--disable-pip-version-check", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", *install, wheel], check=True)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def pmtbench(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "text": True}
        done = subprocess.run([*PMTBENCH, *arguments, "--json"], capture_output=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        assert not bench.laser["emit"] and not bench.laser["sync"]
        return [json.loads(line) for line in done.stdout.splitlines()]

    with acme_bench() as (bench, laser, digitiser):
        settings = BENCH.replace("7001", str(laser)).replace("7002", str(digitiser))
        (tmp_path / "bench.toml").write_text(settings + 'measure = ["pulse_shape"]\n')
        found = {finding["check"]: finding for finding in pmtbench("check")}
        assert {finding["status"] for finding in found.values()} == {"ok", "skipped"}
        assert "a fixed level" in found["generator"]["message"]
        assert "only waveforms" in found["readout"]["message"]
        assert re.search(r"peaks 9[46] ns", found["light PM-0043"]["advice"])
        pmtbench("run", "quick")
        for serial, channel in [("PM-0042", 0), ("PM-0043", 7)]:
            (gain,) = pmtbench("history", serial)
            assert gain["status"] == "ok"
            assert gain["gain"] == pytest.approx(GAINS_NVS[channel], rel=0.02)
            (width,) = pmtbench("measurements", serial, "--quantity", "width_ns")
            assert width["value"] == pytest.approx(2.355 * 4, rel=0.05), width  # Its sigma is 4 ns.


@pytest.fixture
def instruments_of(tmp_path, monkeypatch):
    """Makes the instruments of the manual's bench.toml, after replacing text in it."""
    for name, text in package_files(MODULE + OTHERS, PROJECT + OTHER_NAMES).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def make(old="", new=""):
        settings = re.sub("700[12]", str(closed_port()), BENCH.replace(old, new))
        (tmp_path / "bench.toml").write_text(settings)
        return Instruments(load_config(tmp_path / "bench.toml"))

    return make


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("acme-laser", "acme-lazer", "'acme-lazer' is not installed; there are .*\"acme-laser\""),
        ("acme-laser", "broken", "cannot be loaded.*Gone"),
        ("acme-laser", "acme-digitiser", r"no LightSource \(it lacks flash, level_range"),
        ("port = 7001", "port = 7001, prot = 1", "generator.options .* 'prot'"),
        (", port = 7002", "", "scope.options .* 'port'"),
        ("rate_hz = 20_000", "width_ns = 30", "width_ns does not reach a plug-in"),
        ("[bench.scope]", '[bench.scope]\nreadout = "histograms"', "gives no histograms"),
        ('kind = "acme-digitiser"', 'resource = "VICP::127.0.0.1"', "options are for plug-ins"),
    ],
)
def test_a_wrong_plugin_is_refused_with_the_cause(instruments_of, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        instruments_of(old, new)


@pytest.mark.parametrize(
    ("kind", "readout"), [("acme-digitiser", "waveforms"), ("analyser", "histograms")]
)
def test_a_digitiser_is_read_out_in_the_way_that_it_can(instruments_of, kind, readout):
    instruments = instruments_of("acme-digitiser", kind)
    assert (instruments.readout, list(instruments.readouts)) == (readout, [readout])
    assert (instruments.waveforms is None) == (readout == "histograms")


def test_an_absent_instrument_is_a_link_error(instruments_of):
    with pytest.raises(LinkError, match=r"^generator: turn_off failed"):
        instruments_of().light.turn_off()


def test_another_light_source_is_held_under_the_ceiling(instruments_of):
    with pytest.raises(SettingError, match="no ceiling"):
        instruments_of('"acme-laser"', '"lamp"').light.flash(1)
    light = instruments_of('"acme-laser"', '"lamp"\nmax_led_volts = 3').light
    assert light.level_range == (0.5, 3)
    with pytest.raises(SafetyError, match="outside 0 to 3 V"):
        light.flash(3.1)


def test_another_supply_is_held_under_the_ceiling_and_raises_our_errors(instruments_of):
    tubes = BENCH[BENCH.index("[[tubes]]") : BENCH.index("[plans")]
    crate = '[bench.supply]\nkind = "crate"\n[[tubes]]\nserial = "A"\nchannel = 0\n'
    limits = "supply_channel = 40\nhv = 900\nmax_hv = 1000\nmax_current_ua = 200\n"
    supply = instruments_of(tubes, crate + limits).supply
    supply.set_voltage(40, 1000)
    for channel, volts in [(40, 1001), (41, 10)]:
        with pytest.raises(SafetyError, match=f"channel {channel}"):
            supply.set_voltage(channel, volts)
    assert supply.identify() == "[(40, 1000)]"
    with pytest.raises(InstrumentError, match=r"^supply: read failed: KeyError"):
        supply.read(40)
