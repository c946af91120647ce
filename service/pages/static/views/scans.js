// The queue and past scans, newest first.

import { get } from "../api.js";
import { el } from "../dom.js";
import { count, duration } from "../format.js";
import { isUnfinished, scanBadge, scanOrigin, scanTime, startButton } from "../parts/scans.js";
import {
  badge,
  card,
  empty,
  link,
  pageHead,
  pager,
  scanLink,
  table,
  tubeLink,
} from "../parts/widgets.js";

const MOST_TUBES = 3;

export async function load({ cursor, tube }) {
  const [scans, plans] = await Promise.all([
    get("/scans", { cursor, tube, limit: 50 }),
    get("/plans"),
  ]);
  return { scans, plans: plans.items };
}

export const isLive = ({ scans }) => scans.items.some(isUnfinished);

export function render({ scans, plans }, query) {
  const about = query.tube && ["Of ", tubeLink(query.tube), " only. ", link("/scans", "Show all")];
  return [
    pageHead("Scans", { about, controls: startButton(plans) }),
    card(null, scans.items.length ? scansTable(scans.items) : noScans(plans), pager(scans, query)),
  ];
}

function scansTable(scans) {
  return table("Scans", scans, [
    ["Scan", (scan) => scanLink(scan.id)],
    ["Tubes", tubesOf],
    ["State", scanBadge],
    ["Started", scanTime],
    ["Plan", scanOrigin, "prose"],
    ["Kind", (scan) => scan.kind],
    ["Steps", (scan) => (scan.steps_total ? `${scan.steps_done} of ${scan.steps_total}` : null)],
    ["Took", timeTaken],
    scans.some((scan) => scan.message) && ["Note", (scan) => scan.message ?? "", "prose"],
  ]);
}

/** The server lists the worst verdicts first. */
function tubesOf({ tubes, tubes_total }) {
  const line = ({ serial, verdict }) =>
    el("li", {}, badge(verdict.replace("_", " ")), " ", tubeLink(serial));
  const more = tubes_total - MOST_TUBES;
  return el(
    "ul",
    {},
    tubes.slice(0, MOST_TUBES).map(line),
    more > 0 && el("li", { class: "muted small" }, `and ${count(more)} more`),
  );
}

function timeTaken({ plan, started_at, finished_at }) {
  if (!(plan && started_at && finished_at)) return null;
  return duration((new Date(finished_at) - new Date(started_at)) / 1000);
}

function noScans(plans) {
  if (plans.length) return empty("No scans yet", "Start one now, or wait for the schedule.");
  return empty(
    "No scans yet",
    "No bench has a plan. ",
    el("code", {}, "pmtbench init"),
    " writes one.",
  );
}
