// The queue and past scans, newest first.

import { get } from "../api.js";
import { el } from "../dom.js";
import { duration } from "../format.js";
import { isUnfinished, scanBadge, scanOrigin, scanTime, startButton } from "../parts/scans.js";
import { card, empty, link, pageHead, pager, scanLink, table, tubeLink } from "../parts/widgets.js";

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
    ["State", scanBadge],
    ["Started", scanTime],
    ["Plan", scanOrigin, "prose"],
    ["Kind", (scan) => scan.kind],
    ["Steps", (scan) => (scan.steps_total ? `${scan.steps_done} of ${scan.steps_total}` : null)],
    ["Took", timeTaken],
    scans.some((scan) => scan.message) && ["Note", (scan) => scan.message ?? "", "prose"],
  ]);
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
