// One tube: its gain against time and against high voltage, its alarms and its events.

import { download, get, getAll, path, withQuery } from "../api.js";
import { historyChart, limitsOf } from "../charts/history.js";
import { el } from "../dom.js";
import { inElectrons, measured, number, plural, signedPercent, volts, when } from "../format.js";
import { acceptanceCard } from "../parts/acceptance.js";
import { alarmList } from "../parts/alarms.js";
import { gainText, result, verdictNotice } from "../parts/calibration.js";
import { attempt } from "../parts/dialog.js";
import { eventsCard } from "../parts/events.js";
import { gainCurveCard, loadGainCurve } from "../parts/gain-curve.js";
import { conditionsCard, loadQuantities, quantitiesCard } from "../parts/trends.js";
import { tubeBadge } from "../parts/tubes.js";
import * as ui from "../parts/widgets.js";

const PERIODS = [
  ["30", "30 days"],
  ["365", "Year"],
  ["all", "All"],
];
const VIEWS = [
  ["change", "Change"],
  ["gain", "As measured"],
];
const DAY_MS = 24 * 3600 * 1000;
const GAINS_LISTED = 7;

export async function load({ days = "365", target, quantity }, serial) {
  const route = path`/tubes/${serial}`;
  const tube = await get(route);
  // Counted back from the latest gain, so that a tube from the archive shows its last year.
  const start = Date.parse(tube.latest_gain?.taken_at) - Number(days) * DAY_MS;
  const since = new Date(start).toJSON();
  const list = async (name) => (await get(`${route}/${name}`)).items;
  const wanted = {
    gains: getAll(`${route}/gains`, { since }),
    baselines: list("baselines"),
    events: list("events"),
    corrections: list("corrections"),
    alarms: getAll("/alarms", { tube: serial }),
    acceptance: get(`${route}/acceptance`),
    quantities: loadQuantities(serial, quantity, since),
    curve: tube.has_gain_curve && loadGainCurve(serial, { target }),
  };
  const loaded = Object.entries(wanted).map(async ([name, answer]) => [name, await answer]);
  return { tube, days, ...Object.fromEntries(await Promise.all(loaded)) };
}

export function render(data, query) {
  const { tube, gains, events, alarms, curve } = data;
  const open = alarms.filter((alarm) => !alarm.closed_at);
  const allAlarms = ui.link(
    withQuery("/alarms", { tube: tube.serial, state: "all" }),
    "All its alarms",
  );
  return [
    head(tube, query),
    el(
      "div",
      { class: "stack spaced" },
      stateNotice(tube),
      newerGainNotice(gains),
      tube.latest_gain && summaryCard(tube),
      open.length > 0 && ui.card(["Open alarms", allAlarms], alarmList(open)),
    ),
    historyCard(data, query),
    el(
      "div",
      { class: "grid pairs" },
      conditionsCard(tube, gains, query),
      quantitiesCard(data.quantities),
    ),
    el("div", { class: "stack spaced" }, acceptanceCard(data.acceptance)),
    eventsCard(tube, events, data.corrections),
    curve && gainCurveCard(curve, query),
    gains.length > 0 && gainsCard(tube, gains),
  ];
}

function head(tube, { target }) {
  const { serial, bench, tag } = tube;
  const save = (label, route, query, fileName) => {
    const onclick = attempt("download it", () =>
      download(path`/tubes/${serial}` + route, query, fileName),
    );
    return el("button", { onclick }, label);
  };
  return ui.pageHead(serial, {
    mark: tubeBadge(tube),
    about: ui.dotted(tube.type, bench ? `On ${bench}` : "Not on a bench", `Analysis: ${tag}`),
    controls: [
      save("Download CSV", "/gains", { format: "csv" }, `gains-${serial}.csv`),
      save("Certificate", "/report", { target }, `tube-${serial}.html`),
    ],
  });
}

function stateNotice({ state, retired_at, latest_gain }) {
  if (retired_at) return ui.notice("quiet", `Retired ${when(retired_at)}. It raises no alarms.`);
  if (state !== "stale") return null;
  const text = `Its last good gain is of ${when(latest_gain.taken_at)}, and may no longer hold.`;
  return ui.notice("warning", text);
}

/** The figures at the top are of the last good gain, which need not be the last one. */
function newerGainNotice(gains) {
  const last = gains.findLast((gain) => gain.monitored);
  if (!last || last.status === "ok") return null;
  const lead = `Its latest gain, of ${when(last.taken_at)}, is ${last.status} and is not used.`;
  return verdictNotice(last, lead);
}

function summaryCard({ latest_gain: gain, baseline, change_percent, standing }) {
  const learning =
    baseline && !baseline.frozen && `, learning (${plural(baseline.points, "point")})`;
  return ui.card(
    null,
    ui.facts(
      [`Last good ${result(gain).name.toLowerCase()}`, gainText(gain), "lead"],
      ["In electrons", inElectrons(gain), "broad"],
      ["Weighted gain", measured(gain.weighted_gain, gain.weighted_gain_error, gain.unit), "broad"],
      ["From baseline", signedPercent(change_percent)],
      ["High voltage", volts(gain.hv)],
      ["Measured", when(gain.taken_at)],
      [
        "Baseline",
        baseline ? [`${number(baseline.gain)} ${baseline.unit}`, learning] : "Awaits a good gain",
      ],
      baseline && ["Scatter of one point", `${number(baseline.sigma_percent, 2)} %`],
      baseline && [
        "Warning, critical",
        limitsOf(baseline)
          .map((p) => `±${+p.toFixed(1)} %`)
          .join(", "),
      ],
      ["Model", gain.model],
    ),
    standing?.trend && el("p", {}, ui.sentence(standing.trend)),
  );
}

function historyCard({ tube, days, gains, baselines, alarms, events }, query) {
  const monitored = gains.filter((gain) => gain.monitored);
  if (!monitored.length) {
    const why = gains.length
      ? "The points of a voltage scan are not drawn here."
      : "Each scan adds a point.";
    return ui.card("Gain against time", ui.empty("No gain history yet", why));
  }
  const isJudged = monitored.some((gain) => gain.change_percent != null);
  const view = isJudged && query.view !== "gain" ? "change" : "gain";
  const latest = tube.latest_gain ?? monitored.at(-1);
  const drawn =
    view === "change" ? monitored : monitored.filter(({ unit }) => unit === latest.unit);
  const choices = ui.actions(
    isJudged && ui.tabs("View", "view", view, VIEWS),
    ui.tabs("Period", "days", days, PERIODS),
  );
  return ui.card(
    ["Gain against time", choices],
    historyChart({ gains: drawn, baselines, alarms, events }, view),
    ui.note(
      view === "change"
        ? "As the alarms judge it, with changes of voltage and amplifier taken out."
        : "With statistical errors, at whatever voltage each scan had.",
    ),
  );
}

function gainsCard({ serial }, gains) {
  const latest = gains.slice(-GAINS_LISTED).reverse();
  const remark = (gain) =>
    [!gain.monitored && "voltage scan", ...gain.reasons, ...gain.left_out]
      .filter(Boolean)
      .map(ui.sentence)
      .join(" ");
  const columns = [
    ["Scan", (gain) => ui.scanLink(gain.scan_id, serial)],
    ["Verdict", (gain) => ui.badge(gain.status)],
    ["Gain", gainText],
    ["High voltage", (gain) => volts(gain.hv)],
    ["From baseline", (gain) => signedPercent(gain.change_percent)],
    ["In electrons", inElectrons],
    ["Measured", (gain) => when(gain.taken_at)],
    latest.some(remark) && ["Note", remark, "prose"],
  ];
  return ui.card(
    ["Latest gains", ui.link(withQuery("/scans", { tube: serial }), "All its scans")],
    ui.table("Latest gains", latest, columns, "folding complete"),
  );
}
