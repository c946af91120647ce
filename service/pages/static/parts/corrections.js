// Putting mistakes right: voiding or moving a scan, retiring a tube, and the record of it all.

import { path, post } from "../api.js";
import { el } from "../dom.js";
import { when } from "../format.js";
import { operateButton } from "./account.js";
import { ask, field, nameField } from "./dialog.js";
import { actions, card, dotted, note, scanLink, tubeLink } from "./widgets.js";

const DEEDS = {
  void: ({ scan_id, tube }) => [scanLink(scan_id), " voided for ", tubeLink(tube)],
  unvoid: ({ scan_id, tube }) => [scanLink(scan_id), " counts again for ", tubeLink(tube)],
  move: ({ scan_id, tube, to_tube }) => [
    [scanLink(scan_id), " moved from ", tubeLink(tube), " to ", tubeLink(to_tube)],
  ],
  retire: () => "Retired",
  unretire: () => "Back in use",
};

export function correctionList(corrections) {
  const entry = (correction) =>
    el(
      "li",
      {},
      el("p", {}, DEEDS[correction.action](correction), ": ", correction.reason),
      note(dotted(when(correction.at), correction.name)),
    );
  const entries = corrections.toReversed().map(entry);
  return entries.length > 0 && el("ul", { class: "entries" }, entries);
}

/** For one tube's part of a scan. */
export function correctionsCard(scan, tube) {
  const isVoid = scan.void_gains.some((gain) => gain.tube === tube);
  const buttons = actions(
    isVoid
      ? operateButton("Undo void", () => askToUnvoid(scan, tube))
      : operateButton("Void", () => askToVoid(scan, tube), "danger"),
    operateButton("Move to another tube", () => askToMove(scan, tube)),
  );
  return card(
    ["Corrections", buttons],
    correctionList(scan.corrections) ||
      note(`If this was not ${tube}, or must not count, move or void it. Nothing is deleted.`),
  );
}

export function retireButton({ serial, retired_at }) {
  const [label, action, text] = retired_at
    ? ["Put back in use", "unretire", "It returns to the overview, and is judged again."]
    : ["Retire", "retire", "It keeps its history, leaves the overview and raises no more alarms."];
  const send = (values) => post(path`/tubes/${serial}/${action}`, values);
  return operateButton(label, () =>
    ask({ title: `${label}: ${serial}`, text, fields: signature(), confirm: label, send }),
  );
}

function signature() {
  return [nameField(), field("Reason", "reason", { required: true, maxlength: 2000 })];
}

function askToVoid(scan, tube) {
  const whole = field("For all tubes of this scan", "whole", { type: "checkbox" });
  ask({
    title: `Void scan ${scan.id} for ${tube}`,
    text: "Its results leave the history, alarms and certificates. You can undo this.",
    fields: [signature(), scan.tubes_total > 1 && whole],
    confirm: "Void",
    kind: "danger",
    send: ({ name, reason, ...ticked }) =>
      post(`/scans/${scan.id}/void`, { name, reason, tube: ticked.whole ? null : tube }),
  });
}

function askToUnvoid(scan, tube) {
  ask({
    title: `Count scan ${scan.id} again for ${tube}`,
    text: "Its results return to the history, alarms and certificates.",
    fields: signature(),
    confirm: "Undo void",
    send: (values) => post(`/scans/${scan.id}/unvoid`, { ...values, tube }),
  });
}

function askToMove(scan, tube) {
  const exchange = field("Both are in this scan: exchange them", "swap", { type: "checkbox" });
  ask({
    title: `Move scan ${scan.id} from ${tube}`,
    text: "Its runs and results join the other tube's history. A new serial makes a new tube.",
    fields: [
      field("The tube that was really measured", "to", { required: true, maxlength: 100 }),
      scan.tubes_total > 1 && exchange,
      signature(),
    ],
    confirm: "Move",
    send: async ({ swap, ...values }) => {
      await post(`/scans/${scan.id}/move`, { ...values, tube, swap: Boolean(swap) });
      history.replaceState(null, "", path`/scans/${scan.id}?tube=${values.to}`);
    },
  });
}
