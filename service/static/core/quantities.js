// Numbers and units, as people read them.

import { controlNamesOf, isTrap } from "./model.js";
import { fieldAt } from "./problem.js";

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const OWN_UNITS = "model units";
// By the pointers of the fields that have them. A star stands for the unit of the controls.
const TRAP_UNITS = {
  nm: /^\/((start|target)\/state|(absorbing|final)\/(lower|upper)|arrival\/tolerance)$/,
  "*": /^\/((start|target)\/control|limits\/(lower|upper))$/,
  s: /^\/(duration|window|time_step|method\/time|limits\/hold)$/,
  "*/s": /^\/limits\/slew$/,
  "nm²/s": /^\/noise\/diffusion$/,
  Hz: /^\/output\/sample_rate$/,
  "V/*": /^\/output\/gain$/,
};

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

/** Return a failure probability: in percent, unless it is rare. */
export const riskText = (failure) =>
  failure > 0 && failure < 1e-4 ? figure(failure, 2) : `${figure(100 * failure, 3)}%`;

export function costText(cost, inKt, digits = 6) {
  if (cost === null) return "infinite";
  return inKt === null ? figure(cost, digits) : `${figure(inKt, digits)} kT`;
}

/** Return a problem's units. Only a trap has physical ones; `timeScale` turns its seconds into `time`. */
export function unitsOf(problem, duration = 1) {
  if (!isTrap(problem)) {
    const state = fieldAt("/model/kind", problem) === "lotka_volterra" ? "abundance q" : "state q";
    return { time: OWN_UNITS, timeScale: 1, length: OWN_UNITS, work: OWN_UNITS, state };
  }
  const [time, timeScale] = duration >= 1 ? ["s", 1] : duration >= 1e-3 ? ["ms", 1e3] : ["µs", 1e6];
  return { time, timeScale, length: "nm", work: "pN·nm", state: "bead position q" };
}

/** Return what the control of this name is, and its unit. A named control has no `quantity` but its name. */
export function controlUnits(problem, name) {
  if (!isTrap(problem)) return { quantity: controlNamesOf(problem) ? null : "control u", unit: OWN_UNITS };
  return name.startsWith("stiffness")
    ? { quantity: "trap stiffness k", unit: "pN/nm" }
    : { quantity: "trap position u", unit: "nm" };
}

/** Return the unit of a field, if the model is a trap and the field has one. */
export function trapUnitOf(pointer, problem) {
  const pattern = isTrap(problem) && Object.keys(TRAP_UNITS).find((unit) => TRAP_UNITS[unit].test(pointer));
  if (!pattern) return null;
  const units = (controlNamesOf(problem) ?? ["position"]).map((name) => {
    const { unit } = controlUnits(problem, name);
    return pattern.replace("*", pattern !== "*" && unit.includes("/") ? `(${unit})` : unit);
  });
  return [...new Set(units)].join(", ");
}
