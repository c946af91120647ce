// A calibration's figures and verdict, the same for one run and for a whole scan.

import { el } from "../dom.js";
import { inElectrons, measured, number, rounded } from "../format.js";
import { facts, notice, sentence, toneOf } from "./widgets.js";

const VERDICTS = { suspect: "Do not rely on this gain.", failed: "The fit gave no gain." };

export const isPeak = (fit) => fit.method === "peak" || fit.quantity === "peak_charge";

/** What a fit or a row of the history measures: the mean gain, or else the peak. */
export function result(fit) {
  if (isPeak(fit)) return { name: "Peak", value: fit.peak_charge, error: fit.peak_charge_error };
  return { name: "Gain", value: fit.gain, error: fit.gain_error, systematic: fit.gain_systematic };
}

export function gainText(fit) {
  const { value, error, systematic } = result(fit);
  const mark = isPeak(fit) && value != null && "peak";
  return withErrors(value, error, fit.unit, systematic, mark);
}

/** The value with its statistical error, and the systematic one under it. */
export function withErrors(value, error, unit, systematic, remark) {
  const under = (text) => text && [" ", el("span", { class: "under" }, text)];
  if (!(error > 0 && systematic > 0)) return [measured(value, error, unit), under(remark)];
  const [size, stat, syst] = rounded(value, error, systematic);
  const top = el("span", { class: "whole" }, `${size} ± ${stat} ${unit}`);
  return [top, under(`± ${syst} systematic`)];
}

/** What the fit found and allowed for, and the runs that it could not use. */
export function findings({ notes, left_out }) {
  const lines = (texts) => texts.map((text) => el("p", {}, sentence(text)));
  return [
    left_out.length > 0 && notice("warning", el("strong", {}, "Left out"), lines(left_out)),
    notes.length > 0 && notice("quiet", el("strong", {}, "What the fit found"), lines(notes)),
  ];
}

export function verdictNotice({ status, reasons }, lead = VERDICTS[status]) {
  if (status === "ok") return null;
  const why = reasons.map((reason) => el("p", {}, sentence(reason)));
  return notice(toneOf(status), el("strong", {}, lead), why);
}

export function calibrationFacts(fit, ...more) {
  const charge = (value, digits) => (value == null ? null : `${number(value, digits)} ${fit.unit}`);
  return facts(
    [result(fit).name, gainText(fit), "lead"],
    ["In electrons", inElectrons(fit), "broad"],
    ["Weighted gain", measured(fit.weighted_gain, fit.weighted_gain_error, fit.unit), "broad"],
    ["Model", fit.model],
    ["χ²/ndf", number(fit.chi2_ndf, 3)],
    !isPeak(fit) && ["Main peak", charge(fit.peak_charge, 4)],
    ["Resolution", fit.resolution && `${number(100 * fit.resolution, 3)} %`],
    ["Peak to valley, μ 0.1", number(fit.peak_to_valley, 3)],
    ["Model uncertainty", charge(fit.model_uncertainty, 2)],
    ...more,
  );
}
