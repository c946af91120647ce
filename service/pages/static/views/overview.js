// The first page: did the night go well, and has any tube moved?

import { get } from "../api.js";
import { trendChart } from "../charts/trend.js";
import { el } from "../dom.js";
import { count, duration, inElectrons, plural, signedPercent, volts, when } from "../format.js";
import { alarmList } from "../parts/alarms.js";
import { gainText } from "../parts/calibration.js";
import * as scans from "../parts/scans.js";
import { noTubes, tubeBadge } from "../parts/tubes.js";
import * as ui from "../parts/widgets.js";

const MOST_ALARMS = 4;
const MOST_TUBES = 12;

export async function load() {
  const [overview, plans] = await Promise.all([get("/overview"), get("/plans")]);
  return { ...overview, plans: plans.items };
}

export const isLive = (data) =>
  data.unfinished_scans.length > 0 || data.last_night?.verdict === "pending";

export function render(data) {
  const verdicts = [data.night_headline, data.movement_headline];
  return [
    el("h1", { class: "unseen" }, "Overview"),
    el("div", { class: "grid pairs" }, data.tubes_total > 0 && verdicts.map(verdict)),
    el(
      "div",
      { class: "stack spaced" },
      healthNotice(data.health),
      catchingUpNotice(data.health.tubes_catching_up),
      data.unfinished_scans.map(scanCard),
      data.open_alarms > 0 && alarmsCard(data),
    ),
    tubeCards(data),
    nextScanCard(data),
  ];
}

function verdict({ tone, title, lines, scan_id }) {
  const text = [...lines, scan_id && ui.scanLink(scan_id)].map((line) => line && el("p", {}, line));
  return el(
    "section",
    { class: `verdict ${tone}` },
    ui.icon(tone),
    el("div", { class: "stack" }, el("h2", {}, title), el("div", {}, text)),
  );
}

function healthNotice({ schedulers, workers, troubles }) {
  const failing = [...schedulers, workers].filter((check) => !check.ok);
  const faults = [...failing.map((check) => check.detail), ...troubles];
  return (
    faults.length > 0 &&
    ui.notice(
      "bad",
      faults.map((fault) => el("p", {}, ui.sentence(fault))),
    )
  );
}

function catchingUpNotice(tubes) {
  const text = `The past of ${plural(tubes, "tube")} is being judged again. New scans come first.`;
  return tubes > 0 && ui.notice("busy", text);
}

function scanCard(scan) {
  const title = el("span", { class: "row" }, ui.scanLink(scan.id), scans.scanBadge(scan));
  return ui.card(
    [title, ui.actions(scans.scanButtons(scan))],
    scan.message && el("p", {}, ui.sentence(scan.message)),
    scans.scanProgress(scan),
  );
}

function alarmsCard({ alarms, open_alarms }) {
  const all =
    open_alarms > MOST_ALARMS && ui.link("/alarms", `All ${count(open_alarms)} open alarms`);
  return ui.card(["Open alarms", all], alarmList(alarms.slice(0, MOST_ALARMS)));
}

function tubeCards({ tubes, tubes_total }) {
  if (!tubes_total) return ui.card(null, noTubes());
  return el(
    "div",
    { class: "stack spaced" },
    el("div", { class: "grid" }, tubes.slice(0, MOST_TUBES).map(tubeCard)),
    tubes_total > MOST_TUBES && el("p", {}, ui.link("/tubes", `All ${count(tubes_total)} tubes`)),
  );
}

function tubeCard(tube) {
  const { latest_gain: gain, change_percent: change } = tube;
  const heading = [ui.tubeLink(tube.serial), tubeBadge(tube)];
  if (!gain) return ui.card(heading, ui.empty(null, "Its first good gain will stand here."));
  const trend = tube.trend.filter((point) => point.change_percent != null);
  const tolerance = tube.standing?.tolerance_percent;
  const summary = `Last ${plural(trend.length, "good gain")} · band ±${tolerance?.toFixed(1)} %`;
  const isJudged = tolerance != null && trend.length > 0;
  const electrons = gain.gain_electrons && `${inElectrons(gain)} electrons`;
  return ui.card(
    heading,
    el(
      "div",
      { class: "figures" },
      figure(gainText(gain)),
      change != null && figure(signedPercent(change), "change"),
    ),
    el(
      "div",
      { class: `stack ${ui.toneOf(tube.state)}` },
      electrons && ui.note(electrons),
      isJudged && trendChart(trend, tolerance, summary),
      el(
        "div",
        { class: "row apart" },
        isJudged && ui.note(summary),
        ui.note(ui.dotted(gain.hv && volts(gain.hv), when(gain.taken_at))),
      ),
    ),
  );
}

function figure(value, caption) {
  return el("div", {}, el("p", { class: "large" }, value), caption && ui.note(caption));
}

function nextScanCard({ next_plan: plan, plans, now, health }) {
  if (!plans.length) return null;
  const text = plan ? nextScanText(plan, now, health) : "None is scheduled.";
  const said = el("div", {}, el("h2", {}, "Next scan"), el("p", {}, text));
  return ui.card(null, el("div", { class: "row apart" }, said, scans.startButton(plans)));
}

function nextScanText({ name, bench, next_due_at }, now, health) {
  const wait = (new Date(next_due_at) - new Date(now)) / 1000;
  const isServed = health.schedulers.some((each) => each.bench === bench && each.running);
  return ui.dotted(
    `${when(next_due_at)}, ${wait > 0 ? `in ${duration(wait)}` : "due now"}`,
    `${name} on ${bench}`,
    !isServed && el("strong", {}, "it will not start while the bench's scheduler is stopped"),
  );
}
