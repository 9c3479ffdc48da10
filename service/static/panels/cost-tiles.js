// A tile for each contender: its cost, or under noise its mean cost and its risk.

import { element, prose, tile } from "../core/dom.js";
import { applyPatch } from "../core/problem.js";
import { costText, figure, riskText } from "../core/quantities.js";
import { designOffer, offer } from "../editor/offers.js";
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
const SAME = "the same cost";
// The relative accuracies of a noise-free optimum, and of a mean.
const ACCURACY = { cost: 2e-6, mean: 2e-4 };

/** The tiles themselves show that the noise matters, and offer the remedy. */
export const isToldByTiles = ({ code }) => code === "noise_matters";

/** Return the tiles, the chosen method's first. `workUnit` is that of a cost which is also given in kT. */
export function costTiles(contenders, workUnit) {
  const showsRisk = contenders.some((each) => each.answer && figuresOf(each).risk > 0);
  return contenders.map((each, rank) => {
    const node = each.answer
      ? costTile(each, rank ? contenders[0] : null, showsRisk, workUnit)
      : emptyTile(each);
    node.style.borderTopColor = styleOf(each.kind).color;
    node.dataset.method = each.kind;
    return node;
  });
}

/** Return a contender's `cost` without noise, its `mean` and its `risk`, each null where it is not known. */
function figuresOf({ answer, baseline }) {
  const { mean_cost: mean, failure_probability: risk } = baseline ?? answer;
  const perKt = answer.cost_kt === null ? null : answer.cost_kt / (answer.cost || 1);
  const text = (value, digits) => costText(value, perKt === null ? null : value * perKt, digits);
  return { cost: answer.method === "stochastic" ? null : answer.cost, mean, risk, text };
}

function costTile(contender, chosen, showsRisk, workUnit) {
  const { title, answer, patch, missesCap, waived = [] } = contender;
  const { cost, mean, risk, text } = figuresOf(contender);
  const shortfalls = answer.warnings.map(({ code }) => SHORTFALLS[code]).filter(Boolean);
  if (waived.length && !shortfalls.length) shortfalls.push(`Designed without ${waived.join(" or ")}`);
  if (missesCap) shortfalls.push("Riskier than allowed: none safer was found");
  const warnings = chosen ? 0 : answer.warnings.filter((each) => !isToldByTiles(each)).length;
  if (warnings) shortfalls.push(`${warnings} warning${warnings > 1 ? "s" : ""} to read`);
  const isSearch = ["optimal", "stochastic"].includes(answer.method);
  const hasVerdict = (isSearch || answer.optimality !== "minimum") && (!chosen || mean === null);
  const hasStoredWork = Math.abs(answer.free_energy_change) > ACCURACY.mean * Math.abs(mean);
  // Only protocols that do the same job are compared.
  const gap = chosen && !shortfalls.length && difference(figuresOf(contender), figuresOf(chosen));
  const remarks = [
    !chosen && answer.cost_kt !== null && workUnit && `${figure(mean ?? answer.cost, 5)} ${workUnit}`,
    hasVerdict && OPTIMALITY[answer.optimality],
    gap,
  ];
  const isMoved = mean !== null && cost !== null && !isSame(mean, cost, ACCURACY.mean);
  const steps = answer.steps.length;
  const doubt = !chosen && mean === null && answer.warnings.find(isToldByTiles);
  return tile(
    steps ? `${title}, ${steps} step${steps > 1 ? "s" : ""}` : title,
    mean === null ? named("cost", text(answer.cost, 6)) : named("mean cost", text(mean, 5)),
    showsRisk && risk !== null && element("span", { class: "risk" }, named("risk", riskText(risk))),
    remarks.filter(Boolean).join(" · "),
    isMoved && `${text(cost, 6)} without noise`,
    !chosen && hasStoredWork && `${text(answer.dissipated_work, 4)} of it is dissipated`,
    shortfalls.length && element("span", { class: "caveat" }, shortfalls.join(" · ")),
    doubt && folded("The noise changes this cost", doubt.message),
    patch && gap !== SAME && offer("Use this method", () => applyPatch(patch)),
  );
}

const named = (name, value) => element("span", {}, element("small", {}, `${name} `), value);
const folded = (summary, text) => element("details", {}, element("summary", {}, summary), ...prose(text));
const isSame = (first, second, accuracy) => Math.abs(first - second) <= accuracy * Math.abs(second);

function emptyTile({ title, error, patch, hasEnsemble }) {
  if (!error) return tile(title, "…", "Solving");
  if (error.code !== "needs_queue")
    return tile(title, "No protocol", folded(error.title ?? "Why", error.detail));
  const aim = hasEnsemble ? "One protocol for all the members" : "The least mean cost under the noise";
  return tile(title, "Not yet designed", aim, designOffer(patch));
}

function difference(own, chosen) {
  const name = own.mean !== null && chosen.mean !== null ? "mean" : "cost";
  if (own[name] === null || chosen[name] === null || (name === "cost" && own.mean !== chosen.mean))
    return null;
  if (isSame(own[name], chosen[name], ACCURACY[name])) return SAME;
  const gap = own[name] - chosen[name];
  return `${own.text(Math.abs(gap), 3)} ${gap > 0 ? "more" : "less"}`;
}
