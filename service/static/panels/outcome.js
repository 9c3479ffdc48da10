// A finished simulation: its odds and plots, and for a sweep, the table from which to pick a point.

import { byId, element, message, tile } from "../core/dom.js";
import { fieldAt } from "../core/problem.js";
import { count, figure, successRate, unitsOf } from "../core/quantities.js";
import { optionLabel, trapUnitOf } from "../editor/wording.js";
import { highlight, onHighlight } from "../plots/coordinates.js";
import { Plot } from "../plots/plot.js";
import { drawFailures, drawSpread, drawSurvival, drawSweep, drawWork } from "../plots/simulation.js";
import { costText } from "./contenders.js";

const plots = {
  sweep: new Plot("sweep-plot"),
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
    const isTrap = fieldAt("/model/kind", request) === "trap";
    const unit = isTrap ? trapUnitOf(`/${sweep.field.replaceAll(".", "/")}`) : "model units";
    drawSweep(plots.sweep, sweep.field, unit, result.points);
    byId("points").replaceChildren(pointTable(request, result, first));
  }
  showPoint(request, result, first);
}

function showPoint(request, { names, estimator }, point) {
  if (request.sweep)
    byId("point-title").textContent = `At ${request.sweep.field} = ${figure(point.value, 8)}`;
  const warnings = request.sweep ? point.warnings.map((each) => message("warning", each.message)) : [];
  byId("odds").replaceChildren(...oddsTiles(request, point, estimator));
  byId("point-warnings").replaceChildren(...warnings);
  drawSurvival(plots.survival, request, point);
  drawWork(plots.work, request, point);
  drawFailures(plots.failures, point, names);
  (redrawSpread = () => drawSpread(plots.spread, request, point, names))();
}

function oddsTiles(request, point, estimator) {
  const { failure_probability: failure, failure_interval: interval } = point;
  const isSampled = estimator !== "fokker_planck";
  const causes = [
    point.blown_up && `${count(point.blown_up)} ran away`,
    point.outside_basin && `${count(point.outside_basin)} ended outside the target’s basin`,
  ];
  return [
    tile(
      "Success rate",
      successRate(failure),
      isSampled && `95% interval: ${interval.toReversed().map(successRate).join(" to ")}`,
      optionLabel(estimator) + (isSampled ? `, ${count(point.trials)} trials` : ", with no sampling"),
    ),
    tile(
      "Failure probability",
      figure(failure, 3),
      `${intervalName(estimator)}: ${intervalText(point, estimator)}`,
      causes.filter(Boolean).join(" · "),
    ),
    ...(point.work ? [workTile(request, point.work)] : []),
  ];
}

function workTile(request, { mean, std, mean_kt: meanKt, std_kt: stdKt }) {
  const inOwnUnits = meanKt !== null && `${figure(mean)} ${unitsOf(request).work}`;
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
      return [cell(value), element("td", { colspan: 3 }, message("error", point.error.detail))];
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
