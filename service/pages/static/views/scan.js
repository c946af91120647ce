// One scan: its progress while it runs, its gains, and one tube's runs at a time.

import { download, get, path } from "../api.js";
import { gainAgainstMu, muAgainstLed, shapeAgainstMu } from "../charts/light.js";
import { liveChart } from "../charts/spectrum.js";
import { el } from "../dom.js";
import { count, measured, number, plural, scientific, volts, when } from "../format.js";
import { here } from "../navigation.js";
import { gainText } from "../parts/calibration.js";
import { attempt } from "../parts/dialog.js";
import * as scans from "../parts/scans.js";
import * as ui from "../parts/widgets.js";

const MOST_TABS = 8;
const WIDTH = "gain_sigma";

export async function load({ tube }, id) {
  const scan = await get(path`/scans/${id}`);
  const serials = [...new Set(scan.runs.map((run) => run.tube))].sort();
  const serial = tube ?? serials[0];
  const part = scan.truncated ? await get(path`/scans/${id}`, { tube: serial }) : scan;
  const ofTube = (items) => items.filter((item) => item.tube === serial);
  return { scan, serials, serial, runs: ofTube(part.runs), gains: ofTube(part.gains) };
}

export const isLive = ({ scan }) =>
  scans.isUnfinished(scan) || (scan.fits_waiting > 0 && !scan.truncated);

export function render(data, query) {
  const { scan } = data;
  return [
    head(scan),
    el("div", { class: "stack spaced" }, notices(scan), scans.isUnfinished(scan) && liveCard(scan)),
    gainsCard(scan),
    data.runs.length > 0 && [tubeHead(data), chartCards(data, query), runsCard(data.runs)],
  ];
}

function head(scan) {
  const save = () => download(`/scans/${scan.id}/report`, {}, `scan-${scan.id}.html`);
  const onclick = attempt("write the certificate", save);
  const period =
    scans.scanTime(scan) + (scan.plan && scan.finished_at ? ` to ${when(scan.finished_at)}` : "");
  return ui.pageHead(`Scan ${scan.id}`, {
    mark: scans.scanBadge(scan),
    about: ui.dotted(scan.kind === "voltage" && "Voltage scan", scans.scanOrigin(scan), period),
    controls: [
      scans.scanButtons(scan),
      scan.gains.length > 0 && el("button", { onclick }, "Certificate"),
    ],
  });
}

function notices({ state, message, steps }) {
  const skipped = steps.filter((step) => step.skipped_because);
  const why = (step) => el("p", {}, `Step ${step.number}: ${step.skipped_because}`);
  return [
    message && ui.notice(state === "done" ? "quiet" : ui.toneOf(state), ui.sentence(message)),
    skipped.length > 0 &&
      ui.notice(
        "warning",
        el("strong", {}, `${plural(skipped.length, "step")} skipped`),
        skipped.map(why),
      ),
  ];
}

function liveCard(scan) {
  const spectra = scan.progress?.spectra ?? [];
  const figure = (spectrum) => el("figure", {}, el("h3", {}, spectrum.tube), liveChart(spectrum));
  return ui.card(
    "Progress",
    scans.scanProgress(scan),
    el("div", { class: "grid" }, spectra.map(figure)),
  );
}

function gainsCard(scan) {
  if (!scan.gains.length) return ui.card("Gains", noGains(scan));
  const { gains } = scan;
  const reasons = ({ calibration }) => calibration.reasons.map(ui.sentence).join(" ");
  return ui.card(
    "Gains",
    ui.table("Gains", gains, [
      ["Tube", (row) => ui.tubeLink(row.tube)],
      ["Verdict", (row) => ui.badge(row.calibration.status)],
      ["Gain", (row) => gainText(row.calibration)],
      ["In electrons", (row) => scientific(row.calibration.gain_electrons)],
      ["High voltage", (row) => volts(row.hv)],
      ["Model", (row) => row.calibration.model],
      ["χ²/ndf", (row) => number(row.calibration.chi2_ndf, 3)],
      [
        "From",
        (row) => ui.link(here({ tube: row.tube }), plural(row.calibration.run_ids.length, "run")),
      ],
      gains.some(reasons) && ["Why", reasons, "prose"],
    ]),
    scan.truncated &&
      ui.note("This scan is too large to show whole. Reach a tube's part from its own page."),
  );
}

function noGains(scan) {
  if (scans.isUnfinished(scan)) return ui.note("Each tube's gain is fitted when the scan ends.");
  if (scan.fits_waiting)
    return ui.note(`Waiting for a worker to do ${plural(scan.fits_waiting, "fit")}.`);
  return ui.note("This scan has no LED run, so it gave no gain.");
}

function tubeHead({ serials, serial }) {
  const choices = serials.map((each) => [each, each]);
  return el(
    "div",
    { class: "row apart" },
    el("h2", {}, "Runs of ", ui.tubeLink(serial)),
    serials.length > 1 && serials.length <= MOST_TABS && ui.tabs("Tube", "tube", serial, choices),
  );
}

function chartCards({ runs, gains }, query) {
  const fitted = runs.filter((run) => run.calibration?.gain != null);
  if (fitted.length < 2) return null;
  const parameters = Object.keys(fitted[0].calibration.parameters);
  const shape = parameters.includes(query.shape) ? query.shape : WIDTH;
  const shapes = [[WIDTH, "width"], ...parameters.map((name) => [name, name])];
  const withLed = fitted.filter((run) => run.led_voltage != null);
  return [
    el(
      "div",
      { class: "grid" },
      ui.card("Gain against μ", gainAgainstMu(fitted, gains)),
      ui.card(
        "Shape against μ",
        shapeAgainstMu(fitted, shape),
        ui.tabs("Shape", "shape", shape, shapes),
      ),
      withLed.length > 1 && ui.card("μ against LED voltage", muAgainstLed(withLed)),
    ),
    fitted.some((run) => run.calibration.status !== "ok") &&
      ui.note("Hollow marks are suspect runs."),
  ];
}

function runsCard(runs) {
  const fit = (cell) => (run) => (run.calibration ? cell(run.calibration) : "");
  const verdict = (run) =>
    run.kind === "led" ? ui.badge(run.calibration?.status ?? "waiting") : "";
  return ui.card(
    null,
    ui.table("Runs", runs, [
      ["Run", (run) => ui.link(`/runs/${run.id}`, `Run ${run.id}`)],
      ["Kind", (run) => (run.kind === "led" ? "LED" : "pedestal")],
      ["Verdict", verdict],
      ["Gain", fit(gainText)],
      ["μ", fit(({ mu, mu_error }) => measured(mu, mu_error))],
      ["χ²/ndf", fit(({ chi2_ndf }) => number(chi2_ndf, 3))],
      ["LED", (run) => (run.kind === "led" ? volts(run.led_voltage) : "off")],
      ["High voltage", (run) => volts(run.hv)],
      ["Events", (run) => count(run.events)],
      ["Taken", (run) => when(run.taken_at)],
    ]),
  );
}
