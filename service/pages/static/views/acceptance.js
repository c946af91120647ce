// The whole batch against its limits, in one table.

import { download, getAll } from "../api.js";
import { el } from "../dom.js";
import { count } from "../format.js";
import { acceptanceBadge, checkedValue } from "../parts/acceptance.js";
import { attempt } from "../parts/dialog.js";
import * as ui from "../parts/widgets.js";

const STATES = [
  ["failed", "Failed"],
  ["not_measured", "Not measured"],
  ["passed", "Passed"],
];

export const load = () => getAll("/acceptance");

export function render(tubes, { state = "" }) {
  if (!tubes.length) return [ui.pageHead("Acceptance"), ui.card(null, noLimits())];
  const inState = (wanted) => tubes.filter((tube) => !wanted || tube.state === wanted);
  const choices = [["", "All"], ...STATES].map(([value, label]) => [
    value,
    `${label} (${count(inState(value).length)})`,
  ]);
  const save = () => download("/acceptance", { format: "csv" }, "acceptance.csv");
  const controls = el("button", { onclick: attempt("download it", save) }, "Download CSV");
  return [
    ui.pageHead("Acceptance", { controls }),
    ui.card(null, ui.tabs("State", "state", state, choices), batchTable(inState(state))),
  ];
}

function batchTable(tubes) {
  if (!tubes.length) return ui.empty("No tube is in this state");
  const labels = new Map(tubes.flatMap((tube) => tube.checks).map((x) => [x.name, x.label]));
  const cell = (name) => (tube) => {
    const check = tube.checks.find((each) => each.name === name);
    if (!check) return "";
    return check.state === "failed" ? ui.badge(checkedValue(check), "bad") : checkedValue(check);
  };
  return ui.table("Acceptance", tubes, [
    ["Tube", (tube) => ui.tubeLink(tube.tube)],
    ["Verdict", acceptanceBadge],
    ["Type", (tube) => tube.type],
    ...[...labels].map(([name, label]) => [label, cell(name)]),
    ["Why", (tube) => tube.reasons.join(" "), "prose"],
  ]);
}

function noLimits() {
  return ui.empty("No tube has limits to meet", [
    ["Give limits for a type of tube under ", el("code", {}, "[acceptance.TYPE]")],
    [" in bench.toml, and each tube its ", el("code", {}, "type"), "."],
  ]);
}
