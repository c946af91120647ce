// One run: its spectrum, fit, verdict and the settings read back from the instruments.

import { get, path } from "../api.js";
import { spectrumChart } from "../charts/spectrum.js";
import { el } from "../dom.js";
import { count, measured, number, volts, when, words } from "../format.js";
import {
  calibrationFacts,
  findings,
  gainText,
  result,
  verdictNotice,
} from "../parts/calibration.js";
import * as ui from "../parts/widgets.js";

export async function load(_query, id) {
  const run = await get(path`/runs/${id}`);
  return { run, spectrum: await get(path`/runs/${id}/spectrum`) };
}

export const isLive = ({ run }) => run.kind === "led" && !run.calibration;

export function render({ run, spectrum }) {
  const fit = run.calibration;
  const hasResult = fit && result(fit).value != null;
  const isLed = run.kind === "led";
  return [
    ui.pageHead(`Run ${run.id}`, {
      mark: isLed && ui.badge(fit?.status ?? "waiting"),
      about: ui.dotted(
        isLed ? "LED run" : "Pedestal run",
        ui.tubeLink(run.tube),
        ui.scanLink(run.scan_id, run.tube),
        when(run.taken_at),
      ),
    }),
    isLed &&
      (fit ? verdictNotice(fit) : ui.notice("busy", "Waiting for a worker to fit this run.")),
    hasResult && fitCard(fit),
    ui.card("Spectrum", spectrumChart(spectrum)),
    hasResult && parametersCard(fit),
    settingsCard(run),
  ];
}

function fitCard(fit) {
  const { occupancy } = fit;
  return ui.card(
    null,
    calibrationFacts(
      fit,
      ["μ", measured(fit.mu, fit.mu_error)],
      occupancy?.gain && ["Gain by occupancy", gainText({ ...occupancy, unit: fit.unit }), "broad"],
    ),
    findings(fit),
  );
}

function parametersCard(fit) {
  const shape = Object.entries(fit.parameters).map(([name, value]) => [
    name,
    measured(value, fit.parameter_errors[name]),
  ]);
  return ui.card(
    "Fit parameters",
    ui.facts(
      ...shape,
      ["Pedestal", `${number(fit.pedestal)} ${fit.unit}`],
      ["Pedestal width", measured(fit.pedestal_width, null, fit.unit)],
      ...fit.pedestal_run_ids.map((id) => ["Pedestal run", ui.link(`/runs/${id}`, `Run ${id}`)]),
    ),
    ui.note(ui.dotted(`Cost: ${fit.cost}`, `Tag: ${fit.tag}`, `pmtbench ${fit.software_version}`)),
  );
}

function settingsCard(run) {
  const instruments = Object.entries(run.settings);
  return ui.card(
    "Settings",
    ui.facts(
      ["High voltage", volts(run.hv)],
      ["LED voltage", volts(run.led_voltage)],
      ["Temperature", measured(run.temperature_c, null, "°C")],
      ["Load", `${run.load_ohms} Ω`],
      ["Amplifier gain", run.amplifier_gain],
      ["Events", count(run.events)],
      ["Outside the histogram", count(run.underflow + run.overflow)],
    ),
    instruments.map(instrument),
    !instruments.length &&
      ui.note("This run came from another system, without instrument settings."),
  );
}

/** An instrument's settings under the names that the API gives them. */
function instrument([name, values]) {
  if (values?.constructor !== Object) return ui.facts([words(name), written(values)]);
  const { identity, ...settings } = values;
  const line = (key) => el("div", {}, el("dt", {}, key), el("dd", {}, written(settings[key])));
  return el(
    "details",
    {},
    el("summary", {}, ui.dotted(el("strong", {}, words(name)), identity)),
    el("dl", { class: "settings" }, Object.keys(settings).sort().map(line)),
  );
}

function written(value) {
  if (typeof value === "number") return String(Number(value.toPrecision(6)));
  return typeof value === "string" ? value : JSON.stringify(value);
}
