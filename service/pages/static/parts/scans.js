// What several views show of a scan: its name, its progress and the buttons that steer it.

import { post } from "../api.js";
import { el } from "../dom.js";
import { count, duration, when } from "../format.js";
import { operateButton } from "./account.js";
import { ask, attempt, field } from "./dialog.js";
import { badge, dotted, note, sentence } from "./widgets.js";

const SOURCES = { upload: "Uploaded", import: "Imported" };

export const isUnfinished = (scan) => ["queued", "running", "paused"].includes(scan.state);
export const scanTime = (scan) => when(scan.started_at ?? scan.due_at);

export function scanOrigin({ plan, bench, source, label }) {
  return plan ? `${plan} on ${bench}` : dotted(SOURCES[source] ?? source, label).join("");
}

/** A request shows at once, though the bench takes a moment to obey it. */
export function scanBadge({ state, request }) {
  if (request === "abort") return badge("aborting", "warning");
  if (request === "pause" && state !== "paused") return badge("pausing", "warning");
  return badge(state);
}

export function scanProgress({ state, message, progress, steps_done, steps_total }) {
  if (state === "queued") return !message && note("Waiting for the bench.");
  if (!progress) return note(`${steps_done} of ${steps_total} steps done.`);
  const { activity, step, events, events_wanted, seconds_left, fraction_done } = progress;
  const counted = events_wanted > 0 && `${count(events)} of ${count(events_wanted)} events`;
  return el(
    "div",
    { class: "stack" },
    el("p", {}, dotted(`Step ${step} of ${steps_total}`, activity, counted)),
    el("progress", { value: fraction_done, "aria-label": "Share done" }),
    note(sentence(`about ${duration(seconds_left)} left`)),
  );
}

export function scanButtons(scan) {
  if (!isUnfinished(scan) || scan.request === "abort") return [];
  const steer = (action) =>
    attempt(`${action} the scan`, () => post(`/scans/${scan.id}/${action}`));
  return [
    scan.request === "pause"
      ? operateButton("Resume", steer("resume"), "primary")
      : operateButton("Pause", steer("pause")),
    operateButton("Abort", () => askToAbort(scan), "danger"),
  ];
}

export function startButton(plans) {
  return plans.length > 0 && operateButton("Start a scan", () => askToStart(plans));
}

function askToAbort({ id }) {
  ask({
    title: `Abort scan ${id}?`,
    text: "The LED is switched off. Finished runs are kept, but the scan cannot be resumed.",
    confirm: "Abort the scan",
    kind: "danger",
    send: () => post(`/scans/${id}/abort`),
  });
}

function askToStart(plans) {
  const option = ({ name, bench, kind, steps }, value) =>
    el("option", { value }, `${name} on ${bench}: ${kind} scan, ${steps} steps`);
  ask({
    title: "Start a scan",
    text: "It starts as soon as the bench is free. Make sure that the dark box is closed.",
    fields: field("Plan", "plan", {}, "select", plans.map(option)),
    confirm: "Start",
    send: async ({ plan }) => {
      const scan = await post("/scans", { plan: plans[plan].name, bench: plans[plan].bench });
      location.assign(`/scans/${scan.id}`);
    },
  });
}
