// One tube: its gain against time and against high voltage, its alarms and its events.

import { download, get, getAll, path, withQuery } from "../api.js";
import { historyChart } from "../charts/history.js";
import { el } from "../dom.js";
import { number, plural, scientific, signedPercent, volts, when } from "../format.js";
import { alarmList } from "../parts/alarms.js";
import { gainText, verdictNotice } from "../parts/calibration.js";
import { attempt } from "../parts/dialog.js";
import { eventsCard } from "../parts/events.js";
import { gainCurveCard, loadGainCurve } from "../parts/gain-curve.js";
import { tubeBadge } from "../parts/tubes.js";
import * as ui from "../parts/widgets.js";

const PERIODS = [
  ["30", "30 days"],
  ["365", "Year"],
  ["all", "All"],
];
const DAY_MS = 24 * 3600 * 1000;
const SAME_VOLTS = 0.5;
const GAINS_LISTED = 7;

export async function load({ days = "365", target }, serial) {
  const route = path`/tubes/${serial}`;
  const tube = await get(route);
  // Counted back from the latest gain, so that a tube from the archive shows its last year.
  const start = Date.parse(tube.latest_gain?.taken_at) - Number(days) * DAY_MS;
  const [gains, baselines, events, alarms, curve] = await Promise.all([
    getAll(`${route}/gains`, { since: new Date(start).toJSON() }),
    getAll(`${route}/baselines`),
    getAll(`${route}/events`),
    getAll("/alarms", { tube: serial }),
    tube.has_gain_curve && loadGainCurve(serial, { target }),
  ]);
  return { tube, days, gains, baselines, events, alarms, curve };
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
      newerGainNotice(gains),
      tube.latest_gain && summaryCard(tube),
      open.length > 0 && ui.card(["Open alarms", allAlarms], alarmList(open)),
    ),
    historyCard(data, query),
    eventsCard(tube, events),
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
    about: ui.dotted(bench ? `On ${bench}` : "Not on a bench", `Analysis: ${tag}`),
    controls: [
      save("Download CSV", "/gains", { format: "csv" }, `gains-${serial}.csv`),
      save("Certificate", "/report", { target }, `tube-${serial}.html`),
    ],
  });
}

/** The figures at the top are of the last good gain, which need not be the last one. */
function newerGainNotice(gains) {
  const last = gains.findLast((gain) => gain.monitored);
  if (!last || last.status === "ok") return null;
  const lead = `Its latest gain, of ${when(last.taken_at)}, is ${last.status} and is not used.`;
  return verdictNotice(last, lead);
}

function summaryCard({ latest_gain: gain, baseline, change_percent }) {
  const learning =
    baseline && !baseline.frozen && `, learning (${plural(baseline.points, "point")})`;
  return ui.card(
    null,
    ui.facts(
      ["Last good gain", gainText(gain), "lead"],
      ["From baseline", signedPercent(change_percent)],
      ["In electrons", scientific(gain.gain_electrons)],
      ["High voltage", volts(gain.hv)],
      ["Measured", when(gain.taken_at)],
      [
        "Baseline",
        baseline ? [`${number(baseline.gain)} ${baseline.unit}`, learning] : "Awaits a good gain",
      ],
      baseline && ["Scatter of one point", `${number(baseline.sigma_percent, 2)} %`],
      baseline && [
        "Warning, critical",
        `±${baseline.warning_percent} %, ±${baseline.critical_percent} %`,
      ],
      ["Model", gain.model],
    ),
  );
}

function isAlike(a, b) {
  const sameVoltage =
    a.hv == null || b.hv == null ? a.hv === b.hv : Math.abs(a.hv - b.hv) <= SAME_VOLTS;
  return sameVoltage && a.unit === b.unit;
}

/** Gains at different voltages cannot be compared, so the chart shows one voltage at a time. */
function historyCard({ tube, days, gains, baselines, alarms, events }, query) {
  const monitored = gains.filter((gain) => gain.monitored);
  if (!monitored.length) {
    const why = gains.length
      ? "The points of a voltage scan are not drawn here."
      : "Each scan adds a point.";
    return ui.card("Gain against time", ui.empty("No gain history yet", why));
  }
  const settings = [];
  for (const gain of [tube.latest_gain, ...monitored.toReversed()]) {
    if (gain && !settings.some((known) => isAlike(known, gain))) settings.push(gain);
  }
  const name = ({ hv, unit }) => `${hv == null ? "Unknown voltage" : volts(hv)}, ${unit}`;
  const chosen = settings.find((setting) => name(setting) === query.at) ?? settings[0];
  const alike = (items) => items.filter((item) => isAlike(item, chosen));
  const choices = settings.map((setting) => [name(setting), name(setting)]);
  return ui.card(
    ["Gain against time", ui.tabs("Period", "days", days, PERIODS)],
    settings.length > 1 && ui.tabs("High voltage", "at", name(chosen), choices),
    historyChart({ gains: alike(monitored), baselines: alike(baselines), alarms, events }),
  );
}

function gainsCard({ serial }, gains) {
  const latest = gains.slice(-GAINS_LISTED).reverse();
  const remark = (gain) =>
    [!gain.monitored && "voltage scan", ...gain.reasons].filter(Boolean).map(ui.sentence).join(" ");
  return ui.card(
    ["Latest gains", ui.link(withQuery("/scans", { tube: serial }), "All its scans")],
    ui.table("Latest gains", latest, [
      ["Scan", (gain) => ui.scanLink(gain.scan_id, serial)],
      ["Verdict", (gain) => ui.badge(gain.status)],
      ["Gain", gainText],
      ["In electrons", (gain) => scientific(gain.gain_electrons)],
      ["High voltage", (gain) => volts(gain.hv)],
      ["Measured", (gain) => when(gain.taken_at)],
      latest.some(remark) && ["Note", remark, "prose"],
    ]),
  );
}
