// Whether a tube meets the limits for its type.

import { el } from "../dom.js";
import { measured, number, when } from "../format.js";
import { badge, card, scanLink, table } from "./widgets.js";

export const acceptanceBadge = ({ state }) => badge(state.replace("_", " "));
export const checkedValue = ({ value, error, unit }) => measured(value, error, unit);

function limits({ min, max }) {
  const plain = (limit) => (limit < 1e6 ? String(limit) : number(limit, 3));
  if (min != null && max != null) return `${plain(min)} to ${plain(max)}`;
  return min == null ? `at most ${plain(max)}` : `at least ${plain(min)}`;
}

export function acceptanceCard(acceptance) {
  if (!acceptance.state) return null;
  const source = ({ scan_id, taken_at }) =>
    scan_id && [scanLink(scan_id, acceptance.tube), `, ${when(taken_at)}`];
  const columns = [
    ["Quantity", (check) => check.label],
    ["Verdict", acceptanceBadge],
    ["Value", checkedValue],
    ["Limits", limits],
    ["From", source],
  ];
  return card(
    [`Acceptance as ${acceptance.type}`, acceptanceBadge(acceptance)],
    acceptance.reasons.map((reason) => el("p", {}, reason)),
    table("Acceptance", acceptance.checks, columns, "folding complete"),
  );
}
