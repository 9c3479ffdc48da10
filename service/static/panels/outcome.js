// A finished simulation: its odds and plots, and for a sweep, the table from which to pick a point.

import { byId, element, message, tile } from "../core/dom.js";
import { isTrap } from "../core/model.js";
import { costText, count, figure, successRate, trapUnitOf, unitsOf } from "../core/quantities.js";
import { errorsOf, messageNode, warningsOf } from "../editor/messages.js";
import { optionLabel } from "../editor/wording.js";
import { highlight, onHighlight } from "../plots/coordinates.js";
import { Plot } from "../plots/plot.js";
import { drawCostAgainstRisk, drawSweep } from "../plots/risk.js";
import { drawFailures, drawMembers, drawSpread, drawSurvival, drawWork } from "../plots/simulation.js";

const MOST_MEMBER_ERRORS = 3;
const SIGNIFICANCE = 0.05;

const plots = {
  sweep: new Plot("sweep-plot"),
  tradeoff: new Plot("tradeoff-plot"),
  members: new Plot("members-plot"),
  survival: new Plot("survival-plot"),
  work: new Plot("work-plot"),
  spread: new Plot("spread-plot", highlight),
  failures: new Plot("failures-plot"),
};
let redrawSpread = null;
onHighlight(() => redrawSpread?.());

export function hideOutcome() {
  byId("outcome").hidden = true;
  redrawSpread = null;
}

export function showOutcome(request, result) {
  const { sweep } = request;
  byId("outcome").hidden = false;
  byId("sweep").hidden = byId("point-title").hidden = !sweep;
  const first = result.points.find((point) => !point.error);
  if (sweep) {
    const unit = isTrap(request)
      ? trapUnitOf(`/${sweep.field.replaceAll(".", "/")}`, request)
      : "model units";
    drawCostAgainstRisk(plots.tradeoff, result.points);
    drawSweep(plots.sweep, sweep.field, sweep.field.startsWith("method.") ? "" : unit, result.points);
    byId("points").replaceChildren(pointTable(request, result, first));
  }
  byId("point").hidden = !first;
  if (first) showPoint(request, result, first);
}

/** Show a design's check, which is a simulation of one point. */
export function showCheck(request, { protocol, check }) {
  const estimator = request.estimator ?? (check.error_estimate === null ? "monte_carlo" : "fokker_planck");
  showOutcome(request, { points: [check], names: protocol.names, estimator });
}

function showPoint(request, { names, estimator }, point) {
  if (request.sweep)
    byId("point-title").textContent = `At ${request.sweep.field} = ${figure(point.value, 8)}`;
  const warnings = request.sweep ? warningsOf(point.warnings).map(messageNode) : [];
  byId("odds").replaceChildren(...oddsTiles(request, point, estimator));
  byId("point-warnings").replaceChildren(...warnings, ...memberErrors(point));
  drawMembers(plots.members, point);
  drawSurvival(plots.survival, request, point);
  drawWork(plots.work, request, point);
  drawFailures(plots.failures, point, names);
  (redrawSpread = () => drawSpread(plots.spread, request, point, names))();
}

function oddsTiles(request, point, estimator) {
  const { failure_probability: failure, failure_interval: interval } = point;
  // Members without noise run once each, which leaves nothing to chance.
  const isCertain = Boolean(point.members) && interval[0] === interval[1];
  const isSampled = estimator !== "fokker_planck" && !isCertain;
  const causes = [
    point.blown_up && `${count(point.blown_up)} ran away`,
    point.outside_final && `${count(point.outside_final)} ended outside the final bounds`,
    point.outside_basin && `${count(point.outside_basin)} ended outside the target’s basin`,
  ];
  return [
    tile(
      "Success rate",
      successRate(failure),
      isSampled && `95% interval: ${interval.toReversed().map(successRate).join(" to ")}`,
      isCertain
        ? "One run of each member, without noise"
        : optionLabel(estimator) + (isSampled ? `, ${count(point.trials)} trials` : ", with no sampling"),
    ),
    tile(
      "Failure probability",
      figure(failure, 3),
      !isCertain && `${intervalName(estimator)}: ${intervalText(point, estimator)}`,
      causes.filter(Boolean).join(" · "),
    ),
    ...(point.members ? [membersTile(point)] : []),
    ...(point.work ? [workTile(request, point.work)] : []),
    ...(point.work?.free_energy_interval_kt ? [freeEnergyTile(point.work)] : []),
  ];
}

function membersTile({ members, failing_members: failing, failure_predictors: predictors }) {
  const telling = (predictors ?? []).filter((each) => each.p_value < SIGNIFICANCE);
  const signs = telling.slice(0, 2).map((each) => `${each.parameter} is ${each.fails_when}`);
  return tile(
    "Members that mostly fail",
    `${count(failing.length)} of ${count(members.length)}`,
    signs.length && `Above all where ${signs.join(", or ")}`,
  );
}

function memberErrors({ members }) {
  const faulty = [...(members ?? []).entries()].filter(([, { error }]) => error);
  return faulty
    .slice(0, MOST_MEMBER_ERRORS)
    .map(([index, { error }]) => message("note", `Member ${index}: ${error.detail}`));
}

function freeEnergyTile({ free_energy_kt: change, free_energy_interval_kt: interval }) {
  const ends = interval.map((end) => figure(end)).join(" to ");
  return tile("Free energy, by Jarzynski", `${figure(change)} kT`, `95% interval: ${ends}`);
}

function workTile(request, { mean, std, mean_kt: meanKt, std_kt: stdKt }) {
  const inOwnUnits = meanKt !== null && isTrap(request) && `${figure(mean)} ${unitsOf(request).work}`;
  return tile(
    "Mean work",
    costText(mean, meanKt, 4),
    inOwnUnits,
    `Standard deviation: ${costText(std, stdKt, 3)}`,
  );
}

const intervalName = (estimator) => (estimator === "fokker_planck" ? "Estimated error" : "95% interval");

function intervalText(point, estimator) {
  if (estimator === "fokker_planck") return `± ${figure(point.error_estimate, 2)}`;
  return point.failure_interval.map((end) => figure(end, 3)).join(" to ");
}

function pointTable(request, result, first) {
  const cell = (...children) => element("td", {}, ...children);
  const row = (point) => {
    const value = figure(point.value, 8);
    if (point.error)
      return [cell(value), element("td", { colspan: 3 }, ...errorsOf(point.error).map(messageNode))];
    const change = () => showPoint(request, result, point);
    const pick = element("input", {
      type: "radio",
      name: "point",
      checked: point === first ? "" : undefined,
      change,
    });
    const numbers = [
      costText(point.cost, point.cost_kt, 4),
      figure(point.failure_probability, 3),
      intervalText(point, result.estimator),
    ];
    return [cell(element("label", {}, pick, value)), ...numbers.map((text) => cell(text))];
  };
  const headings = [request.sweep.field, "Cost", "Failure", intervalName(result.estimator)];
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text)))),
    element("tbody", {}, ...result.points.map((point) => element("tr", {}, ...row(point)))),
  );
}
