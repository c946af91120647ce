// The morning's two answers, each {tone, title, lines}: how the night went, and what has moved.

import { duration, plural, signedPercent, when } from "../format.js";

const STILL_LAST_NIGHT_S = 36 * 3600;
const MOST_LINES = 3;
const GAIN_KINDS = ["gain_step", "gain_drift", "bench_change"];

const NIGHTS = {
  good: ["good", "went well"],
  pending: ["busy", "is being fitted"],
  attention: ["warning", "needs a look"],
  failed: ["bad", "failed"],
};

export function nightVerdict({ last_night: night, now }) {
  if (!night) {
    return { tone: "quiet", title: "No scan has finished yet", lines: ["Its verdict will stand here."] };
  }
  const [tone, outcome] = NIGHTS[night.verdict];
  const [scan] = night.scans;
  const ended = scan.finished_at ?? scan.due_at;
  const age = Math.max(0, (new Date(now) - new Date(ended)) / 1000);
  const isOld = age > STILL_LAST_NIGHT_S;
  const gains = night.gains_ok + night.gains_suspect + night.gains_failed;
  const tally = gains ? `${night.gains_ok} of ${plural(gains, "gain")} good. ` : "";
  return {
    // Old good news must not pass for last night's.
    tone: isOld && tone === "good" ? "quiet" : tone,
    title: isOld ? `The last scan, ${duration(age)} ago, ${outcome}` : `The night ${outcome}`,
    lines: [...few(night.reasons), `${tally}Ended ${when(ended)}.`],
    scan,
  };
}

export function movementVerdict({ tubes, tubes_total, alarms, open_alarms, last_night }) {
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
      lines: moved.length ? few(moved.map((tube) => moveLine(tube, alarmOf(tube)))) : ["Suspect the bench."],
    };
  }
  if (isPartial) {
    return { tone: "warning", title: `${plural(open_alarms, "alarm")} to go through`, lines: [] };
  }
  return steadyVerdict(tubes, tubes_total, last_night);
}

/** Silence is good news only from tubes that were measured and have something to compare with. */
function steadyVerdict(tubes, total, night) {
  const canCompare = (tube) =>
    tube.change_percent != null && new Date(tube.latest_gain.taken_at) > new Date(tube.baseline.starts_at);
  const compared = tubes.filter(canCompare);
  if (!compared.length) {
    const lines = ["A tube needs two good gains at one voltage."];
    return { tone: "quiet", title: "Too early to see movement", lines };
  }
  const nightBegan = new Date(night?.scans.at(-1).due_at ?? 0);
  const wasMeasured = (tube) => canCompare(tube) && new Date(tube.latest_gain.taken_at) >= nightBegan;
  const unknown = tubes.filter((tube) => tube.bench && !wasMeasured(tube));
  if (unknown.length) {
    const lines = few(unknown.map((tube) => `${tube.serial} has no new gain to compare.`));
    return { tone: "quiet", title: "No movement seen so far", lines };
  }
  const most = Math.max(...compared.map((tube) => Math.abs(tube.change_percent)));
  const among = total > tubes.length ? " of those shown" : "";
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

function moveLine(tube, alarm) {
  const shift = signedPercent(alarm?.shift_percent ?? tube.change_percent);
  if (!alarm?.began_at) return `${tube.serial} is ${shift} from its baseline.`;
  const kind = alarm.kind === "gain_step" ? "step" : "drift";
  return `${tube.serial}: a ${kind} of ${shift}, since ${when(alarm.began_at).slice(0, 10)}.`;
}

function few(lines) {
  const more = lines.length - MOST_LINES;
  return more > 1 ? [...lines.slice(0, MOST_LINES), `And ${more} more.`] : lines;
}
