import os
import re
from importlib.resources import files

import pytest

from pmtbench.calib.errors import InputError
from pmtbench.service.config import load_config
from pmtbench.service.config.plan import DEFAULT_MU

TEMPLATE = files("pmtbench.service.config").joinpath("template.toml").read_text()
CAEN = TEMPLATE
for key in ("kind", "resource", "supply_channel", "max_hv", "max_current_ua"):
    CAEN = CAEN.replace(f"# {key} =", f"{key} =")
UNCOMMENTED = re.sub(r"^# (\[\w|\w+ = )", r"\1", CAEN, flags=re.MULTILINE).replace(
    '["..."]', '["an-example-and-no-real-token"]'
)


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bench.toml").write_text(text, encoding=encoding)
    return load_config(tmp_path / "bench.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_template_is_the_default_scan(tmp_path, encoding):
    config = load(tmp_path, TEMPLATE.replace("\n", "\r\n"), encoding)
    plan = config.plans["nightly"]
    assert plan.mu == DEFAULT_MU
    triggers = plan.planned_steps * (plan.pedestal_events + plan.led_events)
    assert triggers / config.bench.generator.rate_hz == 7800
    assert config.database.url == str(tmp_path / "pmtbench.db")


def test_the_template_works_with_every_comment_taken_in(tmp_path):
    config = load(tmp_path, UNCOMMENTED)
    assert config.plans["tune"].target_gain == 1e7
    assert config.bench.supply.kind == "caen"
    assert config.bench.temperature_file == str(tmp_path / "room.csv")
    assert config.acceptance[config.tubes[0].type].limits["dark_rate_hz"].max == 8000


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (
            "rate_hz = 500",
            "rate_hx = 500",
            "bench.generator.rate_hx: unknown key; did you mean rate_hz?",
        ),
        ("rate_hz = 500", "led_events = 5", "led_events: unknown key here; it belongs in another"),
        ("max_led_volts = 4.0", "", "bench.generator.max_led_volts: missing"),
        ("max_led_volts = 4.0", "max_led_volts = nan", "max_led_volts: should be a finite"),
        ("max_led_volts = 4.0", "max_led_volts = true", "max_led_volts: should be a valid number"),
        ("max_led_volts = 4.0", "max_led_volts = 4,0", "not valid TOML"),
        ("rate_hz = 500", "rate_hz = 500\nrate_hz = 5", "rate_hz is set a second time"),
        ("rate_hz = 500", "rate_hz = secret", "in the value of rate_hz"),
        ("led_events = 60_000", "led_events = 6000.5", "led_events: should be a valid integer"),
        ("hv = 1500", "hv = true", "tubes[0].hv: should be a valid number"),
        ("hv = 1500", "hv = 0", "tubes[0].hv: should be greater than 0"),
        ("VICP::127.0.0.1::INSTR", "scope.local", "bench.scope.resource: "),
        ("\nchannel = 1", "\nchannel = 2", "tubes[0].channel: C2 carries the trigger"),
        ("\nchannel = 1", "\nchannel = 5", "tubes[0].channel: "),
        ("gate_stop_ns = 140", "gate_stop_ns = 400", "tubes[0].gate_stop_ns: is off the screen"),
        ("amplifier_gain = 1", 'model = "polia"', "tubes[0].model: unknown model 'polia'"),
        ("SIM-R1408", "R/1408", "tubes[0].serial: 'R/1408' cannot be part of a web address"),
        ("0 22 * * *", "0 25 * * *", "plans.nightly.schedule: Bad hour"),
        ('timezone = "UTC"', 'timezone = "Rome"', "plans.nightly.timezone: unknown time zone"),
        ("mu = [1.0]", "led_volts = [4.1]", "plans.quick.led_volts: 4.1 V is above max_led_volts"),
        ("mu = [1.0]", "mu = [1.0]\nled_volts = [2]", "plans.quick: give the steps as mu or as"),
        ("mu = [1.0]", 'tubes = ["R2"]', "plans.quick.tubes: 'R2' is not among the [[tubes]]"),
        ("mu = [1.0]", "hv = [1400]", "plans.quick.hv: a manual supply cannot be stepped"),
        ("sqlite:///pmtbench.db", "mysql://u:secret@h/d", "database.url: mysql databases are not"),
    ],
)
def test_a_bad_configuration_names_the_key_and_the_cause(tmp_path, old, new, complaint):
    assert old in TEMPLATE
    with pytest.raises(InputError, match=re.escape(complaint)) as caught:
        load(tmp_path, TEMPLATE.replace(old, new, 1))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("hv = 1500", "hv = 1701", "tubes[0]: hv (1701 V) is above max_hv (1700 V)"),
        ("hv = 1500", "hv = inf", "tubes[0].hv: should be a finite"),
        ("hv = 1500", "hv = -1800", "tubes[0]: hv (1800 V) is above max_hv (1700 V)"),
        ("max_hv = 1700", "max_hv = -9000", "max_hv: should be less than or equal to 8000"),
        ("max_hv = 1700", "", "tubes[0].max_hv: missing, and a caen supply needs it"),
        ("mu = [1.0]", "hv = [1500, 1700.1]", "1700.1 V is above SIM-R1408's max_hv"),
    ],
)
def test_no_configuration_passes_the_high_voltage_ceiling(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(tmp_path, CAEN.replace(old, new, 1))


def test_a_legacy_encoding_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        load(tmp_path, "\n# 20 \N{DEGREE SIGN}C\n" + TEMPLATE, "cp1252")


def test_numbers_may_be_written_as_physicists_write_them(tmp_path):
    text = UNCOMMENTED.replace("250_000", "2.5e5").replace("hv = 1", "hv = -1")
    config = load(tmp_path, text.replace("[1300, 1400", "[-1300, -1400"))
    assert config == load(tmp_path, UNCOMMENTED)
    assert type(config.plans["nightly"].led_events) is int


def test_a_six_field_schedule_is_accepted_with_a_warning(tmp_path, caplog):
    load(tmp_path, TEMPLATE)
    assert caplog.text == ""
    config = load(tmp_path, TEMPLATE.replace("0 22 * * *", "0 22 * * * *"))
    assert config.plans["nightly"].schedule == "0 22 * * * *"
    assert "plans.nightly.schedule: '0 22 * * * *' has six fields" in caplog.text


@pytest.mark.skipif(os.name != "posix", reason="Windows has no permission bits")
def test_init_keeps_the_secrets_from_other_accounts(tmp_path, cli):
    assert cli("init", "--config", tmp_path / "bench.toml").returncode == 0
    assert (tmp_path / "bench.toml").stat().st_mode & 0o777 == 0o600
