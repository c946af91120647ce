// Acknowledging many alarms with one name and comment.

import { getAll, post } from "../api.js";
import { el } from "../dom.js";
import { plural } from "../format.js";
import { operateButton } from "./account.js";
import { alarmTitle, commentField, isSafetyStop } from "./alarms.js";
import { ask, attempt, field, nameField } from "./dialog.js";

// Acknowledging a safety stop powers the tubes again, which must be a decision of its own.
const isOffered = (alarm) => !alarm.closed_at && !alarm.acknowledged_at && !isSafetyStop(alarm);
const boxOf = (alarm) => `alarm ${alarm.id}`;

/** It offers the alarms of all pages, of one tube or of all. */
export function acknowledgeManyButton(shown, tube) {
  const offer = async () => askWhich(await getAll("/alarms", { state: "open", tube }));
  const onclick = attempt("list the alarms", offer);
  return shown.filter(isOffered).length > 1 && operateButton("Acknowledge many", onclick);
}

function askWhich(open) {
  const alarms = open.filter(isOffered);
  const box = (alarm) =>
    field(`${alarmTitle(alarm)} (${alarm.severity})`, boxOf(alarm), {
      type: "checkbox",
      checked: true,
    });
  const stops = open.some(isSafetyStop) ? " A safety stop is acknowledged on its own." : "";
  ask({
    title: `Acknowledge ${plural(alarms.length, "alarm")}`,
    text: `Untick those that you have not looked at.${stops}`,
    fields: [el("div", { class: "choices" }, alarms.map(box)), nameField(), commentField()],
    confirm: "Acknowledge",
    send: ({ name, comment, ...ticked }) => {
      const ids = alarms.filter((alarm) => boxOf(alarm) in ticked).map((alarm) => alarm.id);
      return ids.length && post("/alarms/acknowledge", { ids, name, comment });
    },
  });
}
