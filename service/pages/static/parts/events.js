// What operators have done to a tube, and the form that records more.

import { path, post } from "../api.js";
import { el } from "../dom.js";
import { when } from "../format.js";
import { operateButton } from "./account.js";
import { correctionList, retireButton } from "./corrections.js";
import { ask, field, nameField } from "./dialog.js";
import { actions, card, dotted, note } from "./widgets.js";

export function eventsCard(tube, events, corrections) {
  const entry = ({ at, name, reason, new_baseline }) =>
    el("li", {}, el("p", {}, reason), note(dotted(when(at), name, new_baseline && "new baseline")));
  return card(
    [
      "Events",
      actions(
        operateButton("Record an event", () => askForEvent(tube, false)),
        operateButton("New baseline", () => askForEvent(tube, true)),
        retireButton(tube),
      ),
    ],
    events.length
      ? el("ul", { class: "entries" }, events.toReversed().map(entry))
      : note(
          "Record it here when the tube is moved or a cable is changed. If its gain has changed for good, start a new baseline.",
        ),
    correctionList(corrections),
  );
}

function askForEvent({ serial }, checked) {
  ask({
    title: `Event of ${serial}`,
    text: "With a new baseline, gains from that time on are no longer compared with earlier ones.",
    fields: [
      nameField(),
      field("What was done", "reason", {
        required: true,
        maxlength: 2000,
        placeholder: "Cable changed",
      }),
      field("When (if not now)", "at", { type: "datetime-local" }),
      field("Start a new baseline", "new_baseline", { type: "checkbox", checked }),
    ],
    confirm: "Record",
    send: ({ name, reason, at, new_baseline }) =>
      post(path`/tubes/${serial}/events`, {
        name,
        reason,
        at: at ? new Date(at) : null,
        new_baseline: Boolean(new_baseline),
      }),
  });
}
