// Numbers and times as the dashboard writes them. Times are in the browser's zone.

export const UNKNOWN = "–";
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

const minus = (text) => text.replace(/^-/, "−");

export function number(value, digits = 4) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  if (size >= 1e6 || (size > 0 && size < 1e-5)) return scientific(value, digits);
  return minus(size >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits));
}

export function scientific(value, digits = 4) {
  if (value == null) return UNKNOWN;
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  return `${minus(mantissa)} ${timesTenTo(exponent)}`;
}

function timesTenTo(exponent) {
  const power = String(Number(exponent)).replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);
  return `× 10${power.replace("-", "⁻")}`;
}

/** The value and its errors to one decimal place: two digits of the larger, one of the smaller. */
export function rounded(value, error, systematic) {
  const place = (size, digits) => digits - 1 - Math.floor(Math.log10(size.toPrecision(digits)));
  const wanted = Math.max(place(Math.max(error, systematic ?? 0), 2), place(error, 1));
  const step = 10 ** Math.max(0, -wanted);
  const written = (each) =>
    (wanted < 0 ? Math.round(each / step) * step : each).toFixed(Math.min(20, Math.max(0, wanted)));
  return [value, error, systematic || null].map((each) => each != null && minus(written(each)));
}

export function measured(value, error, unit, systematic) {
  if (value == null) return UNKNOWN;
  const suffix = unit ? ` ${unit}` : "";
  if (!(error > 0)) return number(value) + suffix;
  const [size, stat, syst] = rounded(value, error, systematic);
  return (syst ? `${size} ± ${stat} (stat) ± ${syst} (syst)` : `${size} ± ${stat}`) + suffix;
}

/** "(1.168 ± 0.002 ± 0.029) × 10⁷": the statistical error, then the systematic one. */
export function inElectrons({ gain, gain_error, gain_systematic, gain_electrons }) {
  if (!gain_electrons || !gain_error) return scientific(gain_electrons);
  const exponent = Math.floor(Math.log10(gain_electrons));
  const scale = gain_electrons / gain / 10 ** exponent;
  const parts = rounded(gain * scale, gain_error * scale, gain_systematic * scale);
  return `(${parts.filter(Boolean).join(" ± ")}) ${timesTenTo(exponent)}`;
}

export function signedPercent(value) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value).toFixed(1);
  return `${size === "0.0" ? "" : value < 0 ? "−" : "+"}${size} %`;
}

export const count = (value) => (value == null ? UNKNOWN : Math.round(value).toLocaleString("en"));
export const volts = (value) => (value == null ? UNKNOWN : `${Number(value.toPrecision(5))} V`);
export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (key) => capitalised(key.replaceAll("_", " "));

/** "2026-03-01 22:00:05", which plotly also reads as it stands. */
export function localTime(time) {
  const date = new Date(time);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

export const when = (time) => (time ? localTime(time).slice(0, 16) : UNKNOWN);
export const day = (time) => localTime(time).slice(0, 10);

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 600 && minutes % 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  if (minutes < 48 * 60) return `${Math.round(minutes / 60)} h`;
  return plural(Math.round(minutes / (24 * 60)), "day");
}
