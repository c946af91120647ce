// The morning's two answers, each {tone, title, lines}: how the night went, and what has moved.

import { present } from "../dom.js";
import { day, duration, plural, signedPercent, when } from "../format.js";

const STILL_LAST_NIGHT_S = 30 * 3600;
const MOST_LINES = 3;
const GAIN_KINDS = ["gain_step", "gain_drift", "bench_change"];

const NIGHTS = {
  good: ["good", "went well"],
  pending: ["busy", "is being fitted"],
  attention: ["warning", "needs a look"],
  failed: ["bad", "failed"],
};

/** A scan that is still on the bench is newer than any good news from the one before. */
export function nightVerdict(overview) {
  const finished = finishedVerdict(overview);
  const scan = overview.unfinished_scans.find((each) => each.state !== "queued");
  if (!scan || ["warning", "bad"].includes(finished.tone)) return finished;
  const isPaused = scan.state === "paused";
  return {
    tone: isPaused ? "warning" : "busy",
    title: isPaused ? "A scan is paused" : "A scan is under way",
    lines: [`It began ${when(scan.started_at)}.`],
    scan,
  };
}

function finishedVerdict({ last_night: night, now }) {
  if (!night) {
    return {
      tone: "quiet",
      title: "No scan has finished yet",
      lines: ["Its verdict will stand here."],
    };
  }
  const [tone, outcome] = NIGHTS[night.verdict];
  const [scan] = night.scans;
  const ended = scan.finished_at ?? scan.due_at;
  const age = Math.max(0, (new Date(now) - new Date(ended)) / 1000);
  const isOld = age > STILL_LAST_NIGHT_S;
  const gains = night.gains_ok + night.gains_suspect + night.gains_failed;
  const among = night.truncated ? ` in the newest ${night.scans_total} scans` : "";
  const tally = gains ? `${night.gains_ok} of ${plural(gains, "gain")} good${among}. ` : "";
  return {
    // Old good news must not pass for last night's.
    tone: isOld && tone === "good" ? "quiet" : tone,
    title: isOld ? `The last scan, ${duration(age)} ago, ${outcome}` : `The night ${outcome}`,
    lines: [...few(night.reasons), `${tally}Ended ${when(ended)}.`],
    scan,
  };
}

export function movementVerdict(overview) {
  const { tubes, alarms, open_alarms } = overview;
  const moves = alarms.filter((alarm) => GAIN_KINDS.includes(alarm.kind) && !alarm.recovered_at);
  const benchChange = moves.find((alarm) => alarm.kind === "bench_change");
  const alarmOf = (tube) => moves.find((alarm) => alarm.tube === tube.serial);
  const moved = tubes.filter((tube) => alarmOf(tube) || isBeyond(tube, "warning_percent"));
  const isPartial = open_alarms > alarms.length;
  if (benchChange || moved.length) {
    const isCritical =
      moves.some((alarm) => alarm.severity === "critical") ||
      moved.some((tube) => isBeyond(tube, "critical_percent"));
    return {
      tone: isCritical ? "bad" : "warning",
      title: benchChange ? "The tubes have moved together" : movedTitle(moved, isPartial),
      lines: benchChange ? ["Suspect the bench before the tubes."] : moveLines(moved, alarmOf),
    };
  }
  if (isPartial) {
    return { tone: "warning", title: `${plural(open_alarms, "alarm")} to go through`, lines: [] };
  }
  return steadyVerdict(overview);
}

/** Silence is good news only from tubes that were measured and have something to compare with. */
function steadyVerdict({ tubes, tubes_total, last_night, now }) {
  const measuredAt = (tube) => Date.parse(tube.latest_gain.taken_at);
  const compared = tubes.filter(
    (tube) => tube.change_percent != null && measuredAt(tube) > Date.parse(tube.baseline.starts_at),
  );
  if (!compared.length) {
    const lines = ["A tube needs two good gains at one voltage."];
    return { tone: "quiet", title: "Too early to see movement", lines };
  }
  const firstScan = last_night?.scans.findLast((scan) => scan.kind === "gain");
  const since = Math.max(
    Date.parse(now) - 1000 * STILL_LAST_NIGHT_S,
    firstScan ? Date.parse(firstScan.due_at) : 0,
  );
  const fresh = compared.filter((tube) => measuredAt(tube) >= since);
  const unknown = tubes.filter((tube) => !fresh.includes(tube) && (tube.bench || !fresh.length));
  if (unknown.length) {
    const lines = few(unknown.map((tube) => `${tube.serial} has no new gain to compare.`));
    return { tone: "quiet", title: "No movement seen so far", lines };
  }
  const most = Math.max(...fresh.map((tube) => Math.abs(tube.change_percent)));
  const among = tubes_total > tubes.length ? " of those shown" : "";
  const line = `The farthest${among} is ${most.toFixed(1)} % from its baseline.`;
  return { tone: "good", title: "No tube has moved", lines: [line] };
}

function isBeyond({ change_percent, baseline }, limit) {
  return change_percent != null && Math.abs(change_percent) > baseline[limit];
}

function movedTitle(moved, isPartial) {
  if (moved.length === 1) return `${moved[0].serial} has moved`;
  return `${isPartial ? "At least " : ""}${moved.length} tubes have moved`;
}

function moveLines(moved, alarmOf) {
  const story = (tube) => {
    const alarm = alarmOf(tube);
    const kind = alarm?.kind === "gain_step" ? "step" : "drift";
    return present([
      alarm?.began_at &&
        `A ${kind} of ${signedPercent(alarm.shift_percent)} began on ${day(alarm.began_at)}.`,
      tube.change_percent != null &&
        `It is now ${signedPercent(tube.change_percent)} from its baseline.`,
    ]);
  };
  if (moved.length === 1) return story(moved[0]);
  return few(moved.map((tube) => `${tube.serial}: ${story(tube)[0] ?? "see its alarm."}`));
}

function few(lines) {
  const more = lines.length - MOST_LINES;
  return more > 1 ? [...lines.slice(0, MOST_LINES), `And ${more} more.`] : lines;
}
