// The methods that the chosen one is set beside, and the tiles that give their costs.

import { fetchJson, outcomeOf } from "../core/api.js";
import { element, tile } from "../core/dom.js";
import { isObject } from "../core/problem.js";
import { figure } from "../core/quantities.js";
import { without } from "../core/requests.js";
import { optionLabel } from "../editor/wording.js";
import { styleOf } from "../plots/protocol.js";

const OPTIMALITY = {
  minimum: "A local minimum",
  maximum: "A maximum, not a minimum",
  saddle: "A saddle, not a minimum",
};
const SHORTFALLS = {
  target_not_reached: "Misses the target",
  negative_population: "Drives a population below 0",
};

export const contender = (kind, outcome) => ({ kind, title: optionLabel(kind), ...outcome });

/** Return the other methods for the move that `answer` makes, each with the `request` that runs it. */
export function rivalsOf(request, answer) {
  // A curve of the user's own sets the ends and the duration.
  const ends = {
    start: without(answer.start, ["leading_eigenvalue"]),
    target: { control: answer.target.control },
  };
  const move = { ...request, ...(answer.method === "given" && { ...ends, duration: answer.time.at(-1) }) };
  // The ramp and the paper's iteration refuse limits and exact arrival, so they run without, and say so.
  const free = without(move, ["limits", "arrival"]);
  const hasLimits = Object.values(move.limits ?? {}).some((bound) => bound !== null);
  const waived = [hasLimits && "the limits", move.arrival === "exact" && "exact arrival"].filter(Boolean);
  const steps = isObject(move.method) && answer.steps.length ? without(move.method, ["formula"]) : {};
  const rivals = [
    contender("optimal", { request: { ...move, method: "optimal" } }),
    contender("iterative", { request: { ...free, method: { ...steps, kind: "iterative" } }, waived }),
    contender("ramp", { request: { ...free, method: "ramp" }, waived }),
  ];
  return rivals.filter(({ kind }) => kind !== answer.method);
}

export async function solveRival(rival, signal) {
  return { ...rival, ...(await outcomeOf(fetchJson("v1/protocols", { body: rival.request, signal }))) };
}

/** Return a tile for each contender, the chosen one first. */
export function costTiles(contenders) {
  return contenders.map((each, rank) => {
    const node = each.answer ? costTile(each, rank ? contenders[0].answer : null) : emptyTile(each);
    node.style.borderTopColor = styleOf(each.kind).color;
    node.dataset.method = each.kind;
    return node;
  });
}

function costTile({ title, answer, waived = [] }, chosen) {
  const steps = answer.steps.length;
  const shortfalls = answer.warnings.map(({ code }) => SHORTFALLS[code]).filter(Boolean);
  if (waived.length && !shortfalls.length) shortfalls.push(`Designed without ${waived.join(" or ")}`);
  const warnings = chosen ? 0 : answer.warnings.length;
  if (warnings) shortfalls.push(`${warnings} warning${warnings > 1 ? "s" : ""} to read`);
  // Only protocols that do the same job are compared.
  const gap = chosen && !shortfalls.length && difference(answer, chosen);
  const verdict =
    answer.method === "optimal" || answer.optimality !== "minimum" ? OPTIMALITY[answer.optimality] : null;
  return tile(
    steps ? `${title}, ${steps} step${steps > 1 ? "s" : ""}` : title,
    element("span", {}, element("small", {}, "cost "), costText(answer.cost, answer.cost_kt)),
    [answer.cost_kt !== null && `${figure(answer.cost, 6)} pN·nm`, verdict, gap].filter(Boolean).join(" · "),
    shortfalls.length && element("span", { class: "caveat" }, shortfalls.join(" · ")),
  );
}

function emptyTile({ title, error }) {
  if (!error) return tile(title, "…", "Solving");
  const summary = element("summary", {}, error.title ?? "Why");
  return tile(title, "No protocol", element("details", {}, summary, error.detail));
}

export function costText(cost, inKt, digits = 6) {
  if (cost === null) return "infinite";
  return inKt === null ? figure(cost, digits) : `${figure(inKt, digits)} kT`;
}

function difference(answer, chosen) {
  if (answer.cost === null || chosen.cost === null) return null;
  const gap = answer.cost - chosen.cost;
  // The optimum is solved to one part in a million.
  if (Math.abs(gap) <= 2e-6 * Math.abs(chosen.cost)) return "the same cost";
  const inKt = answer.cost_kt === null ? null : Math.abs(answer.cost_kt - chosen.cost_kt);
  return `${costText(Math.abs(gap), inKt, 3)} ${gap > 0 ? "more" : "less"}`;
}
