// Numbers and units, as people read them.

import { fieldAt } from "./problem.js";

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const OWN_UNITS = "model units";

/** Return a number to so many significant digits, with a true minus sign and powers of ten. */
export function figure(value, digits = 4) {
  const [mantissa, exponent] = value
    .toExponential(digits - 1)
    .split("e")
    .map(Number);
  const power = String(exponent)
    .replace("-", "⁻")
    .replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);
  const text =
    exponent < -3 || exponent > 5 ? `${mantissa} × 10${power}` : String(Number(value.toPrecision(digits)));
  return text.replace("-", "−");
}

export const count = (value) => value.toLocaleString("en");

/** Return a success rate with decimals enough that a rare failure is never rounded away to 100%. */
export function successRate(failure) {
  if (failure === 0) return "100%";
  if (failure < 1e-13) return `100% − ${figure(100 * failure, 2)}%`;
  return `${(100 * (1 - failure)).toFixed(Math.max(1, Math.ceil(-Math.log10(100 * failure)) + 1))}%`;
}

/** Return a problem's units. Only a trap has physical ones; `timeScale` turns its seconds into `time`. */
export function unitsOf(problem, duration = 1) {
  if (fieldAt("/model/kind", problem) !== "trap") {
    const isCommunity = fieldAt("/model/kind", problem) === "lotka_volterra";
    const state = isCommunity ? "abundance q" : "state q";
    return { time: OWN_UNITS, timeScale: 1, length: OWN_UNITS, work: OWN_UNITS, control: "control u", state };
  }
  const [time, timeScale] = duration >= 1 ? ["s", 1] : duration >= 1e-3 ? ["ms", 1e3] : ["µs", 1e6];
  return {
    time,
    timeScale,
    length: "nm",
    work: "pN·nm",
    control: "trap position u",
    state: "bead position q",
  };
}
