// What several views show of a tube.

import { el } from "../dom.js";
import { badge, empty } from "./widgets.js";

export function tubeBadge({ state }) {
  return badge(state === "no_data" ? "no good gain" : state);
}

export function noTubes() {
  const code = (command) => el("code", {}, command);
  return empty("No tubes yet", [
    ["Describe your bench with ", code("pmtbench init"), ", bring in old files with "],
    [code("pmtbench import"), ", or look around with ", code("pmtbench demo"), "."],
  ]);
}
