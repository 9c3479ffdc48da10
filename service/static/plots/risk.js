// Failure probabilities across a sweep: against the swept value, and against the cost.

import { figure } from "../core/quantities.js";
import { COLOURS, axis, label, line, markers } from "./plot.js";

const MOST_TAGS = 12;

const answered = (points) =>
  points.filter((point) => !point.error).sort((first, second) => first.value - second.value);

export function drawSweep(plot, field, unit, points) {
  const values = answered(points).map((point) => point.value);
  const { traces, isLog } = riskTraces(answered(points), (point) => point.value);
  plot.draw(traces, {
    xaxis: axis(label(field, 40), unit, scale(spansDecades(values))),
    yaxis: axis("failure probability", "", scale(isLog)),
  });
}

/**
 * Draw each point's cost, its mean where all have one, against its risk. A cost that stays put makes no
 * curve.
 */
export function drawCostAgainstRisk(plot, points) {
  const name = answered(points).every((point) => point.mean_cost !== null) ? "mean_cost" : "cost";
  const priced = answered(points).filter((point) => point[name] !== null);
  const isInKt = priced.every((point) => point[`${name}_kt`] !== null);
  const costOf = (point) => point[isInKt ? `${name}_kt` : name];
  if (new Set(priced.map(costOf)).size < 2) return plot.hide();
  const { traces, isLog } = riskTraces(priced, costOf);
  const turned = traces.map(({ x, y, error_y: error, ...rest }) => ({ ...rest, x: y, y: x, error_x: error }));
  if (turned[1]) turned[1].marker.symbol = "triangle-left-open";
  const tags = priced.map((point) => {
    const risk = point.failure_probability || (isLog ? point.failure_interval[1] : 0);
    const place = { x: isLog ? Math.log10(risk) : risk, y: costOf(point), xanchor: "left", yshift: 10 };
    return { ...place, text: figure(point.value, 3), showarrow: false, font: { size: 11 } };
  });
  plot.draw(turned, {
    annotations: tags.length <= MOST_TAGS ? tags : [],
    xaxis: axis("failure probability", "", scale(isLog)),
    yaxis: axis(name.replace("_", " "), isInKt ? "kT" : ""),
  });
}

/**
 * Return the risk against `placeOf(point)`. It `isLog` where it spans decades, and 0 then stands at its upper
 * bound.
 */
function riskTraces(points, placeOf) {
  const ceilings = (some) => some.map((point) => point.failure_interval[1]);
  const isLog = spansDecades(ceilings(points));
  const drawn = points.filter((point) => !isLog || point.failure_probability > 0);
  const unseen = points.filter((point) => !drawn.includes(point));
  const probabilities = drawn.map((point) => point.failure_probability);
  const intervals = drawn.map((point) => point.failure_interval);
  const traces = [withInterval("Estimate", drawn.map(placeOf), probabilities, intervals, COLOURS.main)];
  if (unseen.length) {
    const marker = { color: COLOURS.main, size: 9, symbol: "triangle-down-open" };
    traces.push(markers("None seen: upper bound", unseen.map(placeOf), ceilings(unseen), marker));
  }
  return { traces, isLog };
}

const spansDecades = (values) => Math.min(...values) > 0 && Math.max(...values) > 50 * Math.min(...values);
const scale = (isLog) => (isLog ? { type: "log", minorloglabels: "none" } : { type: "linear" });

export function withInterval(name, x, y, intervals, color) {
  return line(
    name,
    x,
    y,
    { color, width: 1.2 },
    {
      mode: x.length > 1 ? "lines+markers" : "markers",
      marker: { color, size: 7 },
      error_y: {
        array: intervals.map(([, high], at) => high - y[at]),
        arrayminus: intervals.map(([low], at) => y[at] - low),
        color,
        thickness: 1.4,
      },
    },
  );
}
