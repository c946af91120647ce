// Alarms as a list, and what an operator can do with each.

import { get, post } from "../api.js";
import { el } from "../dom.js";
import { localTime, when, words } from "../format.js";
import { operateButton } from "./account.js";
import { ask, attempt, field, nameField, tell } from "./dialog.js";
import { actions, badge, dotted, note, toneOf, tubeLink } from "./widgets.js";

const DAY_MS = 24 * 3600 * 1000;
const SHELF_DAYS = 7;

export const alarmTitle = (alarm) => dotted(words(alarm.kind), alarm.tube ?? alarm.bench).join("");

export const isSafetyStop = (alarm) => alarm.kind === "safety_stop";

export function alarmList(alarms) {
  return el("ul", { class: "entries" }, alarms.map(entry));
}

function entry(alarm) {
  const isOver = alarm.recovered_at || alarm.closed_at;
  const subject = alarm.tube ? tubeLink(alarm.tube) : alarm.bench;
  const heading = el(
    "div",
    { class: "row" },
    badge(alarm.severity, isOver ? "quiet" : toneOf(alarm.severity)),
    el("h3", {}, dotted(words(alarm.kind), subject)),
  );
  const text = el(
    "div",
    { class: "stack" },
    heading,
    el("p", {}, alarm.message),
    note(standing(alarm)),
  );
  return el("li", { class: "alarm" }, text, actions(buttons(alarm)));
}

function standing(alarm) {
  const comment = alarm.comment ? `: “${alarm.comment}”` : "";
  return dotted(
    `Seen ${when(alarm.taken_at)}`,
    alarm.recovered_at && `recovered ${when(alarm.recovered_at)}`,
    alarm.state === "shelved" && `shelved until ${when(alarm.shelved_until)}`,
    alarm.closed_at && `${alarm.state} ${when(alarm.closed_at)}`,
    alarm.acknowledged_at
      ? `acknowledged by ${alarm.acknowledged_by}${comment}`
      : !alarm.closed_at && "not acknowledged",
  );
}

function buttons(alarm) {
  const onclick = attempt("show the history", () => showHistory(alarm));
  const isOpen = !alarm.closed_at;
  return [
    isOpen &&
      !alarm.acknowledged_at &&
      operateButton("Acknowledge", () => acknowledge(alarm), "primary"),
    isOpen && alarm.state !== "shelved" && operateButton("Shelve", () => shelve(alarm)),
    alarm.state === "shelved" && operateButton("Unshelve", () => unshelve(alarm)),
    el("button", { onclick }, "History"),
  ];
}

export const commentField = () =>
  field("Comment (optional)", "comment", { maxlength: 2000 }, "textarea");

function acknowledge(alarm) {
  ask({
    title: alarmTitle(alarm),
    text: isSafetyStop(alarm)
      ? "Acknowledging lets the bench power the tubes again. First make sure that the cause is gone."
      : "Acknowledging says that you have seen this alarm. It closes once it has also recovered, and returns if it grows worse.",
    fields: [nameField(), commentField()],
    confirm: "Acknowledge",
    send: (values) => post(`/alarms/${alarm.id}/acknowledge`, values),
  });
}

function shelve(alarm) {
  const value = localTime(Date.now() + SHELF_DAYS * DAY_MS).slice(0, 16);
  const until = field("Until", "until", { type: "datetime-local", required: true, value });
  ask({
    title: alarmTitle(alarm),
    text: "A shelved alarm stays open, and sends no notification until the time you choose, unless it grows worse.",
    fields: [nameField(), until, commentField()],
    confirm: "Shelve",
    send: (values) =>
      post(`/alarms/${alarm.id}/shelve`, { ...values, until: new Date(values.until) }),
  });
}

function unshelve(alarm) {
  ask({
    title: alarmTitle(alarm),
    text: "Off the shelf, this alarm sends notifications again.",
    fields: nameField(),
    confirm: "Unshelve",
    send: (values) => post(`/alarms/${alarm.id}/unshelve`, values),
  });
}

async function showHistory(alarm) {
  const { history } = await get(`/alarms/${alarm.id}`);
  const line = ({ at, action, name, comment }) =>
    el(
      "li",
      {},
      el("strong", {}, words(action), name && ` by ${name}`),
      note(when(at)),
      comment && el("p", {}, comment),
    );
  tell(alarmTitle(alarm), el("ul", { class: "entries" }, history.map(line)));
}
