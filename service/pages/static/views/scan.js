// One scan: its progress while it runs, its gains, and one tube's runs at a time.

import { download, get, path } from "../api.js";
import { liveChart } from "../charts/spectrum.js";
import { el } from "../dom.js";
import { count, inElectrons, measured, number, plural, volts, when } from "../format.js";
import { here } from "../navigation.js";
import { findings, gainText } from "../parts/calibration.js";
import { correctionsCard } from "../parts/corrections.js";
import { attempt } from "../parts/dialog.js";
import { gainCurveCard, loadGainCurve } from "../parts/gain-curve.js";
import { lightCards } from "../parts/light.js";
import { loadPulses, pulseCards } from "../parts/pulses.js";
import { runsInFitCard } from "../parts/runs-in-fit.js";
import * as scans from "../parts/scans.js";
import * as ui from "../parts/widgets.js";

const MOST_TUBES = 8; // As tabs, and on one certificate.

export async function load({ tube, target }, id) {
  const scan = await get(path`/scans/${id}`);
  const serials = [...new Set(scan.runs.map((run) => run.tube))].sort();
  const serial = tube ?? serials[0];
  const part = scan.truncated ? await get(path`/scans/${id}`, { tube: serial }) : scan;
  const [runs, gains] = [part.runs, part.gains].map((all) => all.filter((x) => x.tube === serial));
  const hasCurve = gains.filter((gain) => gain.hv && gain.calibration.status === "ok").length > 1;
  const curve = hasCurve && (await loadGainCurve(serial, { target, scan: id }));
  const health = scans.isUnfinished(scan) && (await get("/overview")).health;
  const pulses = serial && !scans.isUnfinished(scan) && (await loadPulses(id, serial));
  return { scan, serials, serial, runs, gains, curve, health, pulses };
}

export const isLive = ({ scan }) =>
  scans.isUnfinished(scan) || (scan.fits_waiting > 0 && !scan.truncated);

export function render(data, query) {
  const { scan, serial, runs, gains, curve, pulses } = data;
  return [
    head(data, query),
    el(
      "div",
      { class: "stack spaced" },
      notices(scan),
      scans.isUnfinished(scan) && liveCard(scan, data.health),
    ),
    gainsCard(scan),
    runs.length > 0 && [
      tubeHead(data),
      el(
        "div",
        { class: "stack spaced" },
        gains.length === 1 && findings(gains[0].calibration),
        conditionsCard(scan, serial),
        curve && gainCurveCard(curve, query),
        lightCards(runs, gains, query),
        gains.map(runsInFitCard),
        pulses && pulseCards(pulses),
      ),
      runsCard(runs),
      !scans.isUnfinished(scan) && correctionsCard(scan, serial),
    ],
  ];
}

function head({ scan, serial, serials, curve }, query) {
  const tube = scan.truncated || serials.length > MOST_TUBES ? serial : null;
  const wanted = { tube, target: curve ? query.target : null };
  const save = () => download(`/scans/${scan.id}/report`, wanted, `scan-${scan.id}.html`);
  const onclick = attempt("write the certificate", save);
  const end = scan.plan && scan.finished_at ? ` to ${when(scan.finished_at)}` : "";
  return ui.pageHead(`Scan ${scan.id}`, {
    mark: scans.scanBadge(scan),
    about: ui.dotted(
      scan.kind === "voltage" && "Voltage scan",
      scans.scanOrigin(scan),
      scans.scanTime(scan) + end,
    ),
    controls: [
      scans.scanButtons(scan),
      scan.gains.length > 0 && el("button", { onclick }, "Certificate"),
    ],
  });
}

function notices({ state, message, steps, void_gains }) {
  const voided = [...new Set(void_gains.map((gain) => gain.tube))];
  const skipped = steps.filter((step) => step.skipped_because);
  const why = (step) => el("p", {}, `Step ${step.number}: ${step.skipped_because}`);
  return [
    voided.length > 0 && ui.notice("warning", `Void for ${voided.join(", ")}.`),
    message && ui.notice(state === "done" ? "quiet" : ui.toneOf(state), ui.sentence(message)),
    skipped.length > 0 &&
      ui.notice(
        "warning",
        el("strong", {}, `${plural(skipped.length, "step")} skipped`),
        skipped.map(why),
      ),
  ];
}

function liveCard(scan, health) {
  const scheduler = health.schedulers.find((each) => each.bench === scan.bench);
  const isStuck = scheduler && !scheduler.running;
  return ui.card(
    "Progress",
    isStuck && ui.notice("bad", scheduler.detail, " This scan cannot go on until it is back."),
    scans.scanProgress(scan),
    scan.state === "running" && liveSpectra(scan.progress?.spectra ?? []),
  );
}

function liveSpectra(spectra) {
  const figure = (spectrum) => el("figure", {}, el("h3", {}, spectrum.tube), liveChart(spectrum));
  const content = spectra.length
    ? spectra.map(figure)
    : ui.empty(null, "The next histogram will fill here.");
  return el("div", { class: "grid live" }, content);
}

function gainsCard(scan) {
  if (!scan.gains.length) return ui.card("Gains", noGains(scan));
  const { gains } = scan;
  const reasons = ({ calibration }) =>
    [...calibration.reasons, ...calibration.left_out].map(ui.sentence).join(" ");
  const columns = [
    ["Tube", (row) => ui.tubeLink(row.tube), "prose"],
    ["Verdict", (row) => ui.badge(row.calibration.status)],
    ["Gain", (row) => gainText(row.calibration)],
    ["High voltage", (row) => volts(row.hv)],
    ["In electrons", (row) => inElectrons(row.calibration)],
    ["Model", (row) => row.calibration.model],
    ["χ²/ndf", (row) => number(row.calibration.chi2_ndf, 3)],
    [
      "From",
      (row) => ui.link(here({ tube: row.tube }), plural(row.calibration.run_ids.length, "run")),
    ],
    gains.some(reasons) && ["Note", reasons, "prose"],
  ];
  return ui.card(
    "Gains",
    ui.table("Gains", gains, columns, "folding complete"),
    scan.truncated &&
      ui.note("This scan is too large to show whole. Reach a tube's part from its own page."),
  );
}

function noGains(scan) {
  if (scan.void_gains.length) return ui.note("This scan is void, so its gains do not count.");
  if (scans.isUnfinished(scan)) return ui.note("Each tube's gain is fitted when the scan ends.");
  if (scan.fits_waiting)
    return ui.note(`Waiting for a worker to do ${plural(scan.fits_waiting, "fit")}.`);
  return ui.note("This scan gave no gain.");
}

function conditionsCard({ conditions, tube_conditions }, serial) {
  const own = Object.hasOwn(tube_conditions, serial) && tube_conditions[serial];
  const stated = Object.entries({ ...conditions, ...own });
  return stated.length > 0 && ui.card("Conditions", ui.facts(...stated));
}

function tubeHead({ serials, serial }) {
  const choices = serials.map((each) => [each, each]);
  return el(
    "div",
    { class: "row apart" },
    el("h2", {}, "Details of ", ui.tubeLink(serial)),
    serials.length > 1 && serials.length <= MOST_TUBES && ui.tabs("Tube", "tube", serial, choices),
  );
}

function runsCard(runs) {
  const fit = (cell) => (run) => (run.calibration ? cell(run.calibration) : "");
  const verdict = (run) =>
    run.kind === "led" ? ui.badge(run.calibration?.status ?? "waiting") : "";
  const columns = [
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
  ];
  return ui.card(
    "Runs",
    ui.table("Runs", runs, columns, "folding complete"),
  );
}
