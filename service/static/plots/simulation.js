// What a simulation shows: for one point, and across a sweep.

import { unitsOf } from "../core/quantities.js";
import { coordinateAxis, highlighted, otherCoordinates } from "./coordinates.js";
import { COLOURS, axis, column, label, line, markers, shortLabel } from "./plot.js";

const MAIN = { color: COLOURS.main, width: 2.2 };
const MOST_BARS = 10;

const timeOf = (point, units) => point.time.map((time) => time * units.timeScale);

export function drawSurvival(plot, request, point) {
  if (!point.survival) return plot.hide();
  const units = unitsOf(request, point.duration);
  const time = timeOf(point, units);
  const [fewest, most] = point.failure_interval;
  const success = withInterval(
    "Success rate",
    [time.at(-1)],
    [point.success_rate],
    [[1 - most, 1 - fewest]],
    COLOURS.paper,
  );
  plot.draw([line("Not yet lost", time, point.survival, MAIN), success], {
    xaxis: axis("time t", units.time),
    yaxis: axis("probability"),
  });
}

export function drawWork(plot, request, { work }) {
  if (!work) return plot.hide();
  const isInKt = work.histogram_kt !== null;
  const [{ edges, counts }, mean] = isInKt ? [work.histogram_kt, work.mean_kt] : [work.histogram, work.mean];
  const bars = {
    type: "bar",
    name: "Trials",
    x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    width: counts.map((_, bin) => edges[bin + 1] - edges[bin]),
    y: counts,
    marker: { color: "#7ea6d3" },
  };
  plot.draw(
    [bars, line("Mean", [mean, mean], [0, Math.max(...counts)], { color: COLOURS.paper, width: 1.8 })],
    {
      xaxis: axis("work", isInKt ? "kT" : unitsOf(request).work),
      yaxis: axis("trials"),
    },
  );
}

export function drawSpread(plot, request, point, names) {
  if (!point.mean?.length) return plot.hide();
  const units = unitsOf(request, point.duration);
  const [time, index] = [timeOf(point, units), highlighted(names)];
  const edge = (sign) => point.mean.map((row, at) => row[index] + sign * point.std[at][index]);
  const band = [
    line("Mean − SD", time, edge(-1), { width: 0 }, { showlegend: false }),
    line("± SD", time, edge(1), { width: 0 }, { fill: "tonexty", fillcolor: "rgba(28, 95, 168, 0.16)" }),
  ];
  plot.draw(
    [
      ...otherCoordinates(names, time, point.mean),
      ...band,
      line("Mean", time, column(point.mean, index), MAIN),
    ],
    {
      xaxis: axis("time t", units.time),
      yaxis: coordinateAxis(names, units.state, units.length),
    },
  );
}

export function drawFailures(plot, point, names) {
  const failed = [...(point.failures_by_coordinate ?? []).entries()].filter(([, trials]) => trials > 0);
  if (names.length < 2 || !failed.length) return plot.hide();
  failed.sort(([, first], [, second]) => second - first);
  const bars = failed.map(([index, trials]) => [shortLabel(names[index]), trials]);
  if (bars.length > MOST_BARS) {
    const rest = bars.splice(MOST_BARS - 1);
    bars.push([`${rest.length} others`, rest.reduce((sum, [, trials]) => sum + trials, 0)]);
  }
  const places = [...bars.keys()];
  const trace = {
    type: "bar",
    orientation: "h",
    x: column(bars, 1),
    y: places,
    marker: { color: "#7ea6d3" },
    hoverinfo: "x",
  };
  plot.draw([trace], {
    showlegend: false,
    xaxis: axis("failed trials"),
    yaxis: axis("", "", {
      tickvals: places,
      ticktext: column(bars, 0),
      autorange: "reversed",
      showgrid: false,
    }),
  });
}

/** Draw the failure probability against the swept value, on log axes where the numbers span decades. */
export function drawSweep(plot, field, unit, points) {
  const answered = points.filter((point) => !point.error).sort((first, second) => first.value - second.value);
  const seen = answered.filter((point) => point.failure_probability > 0);
  const unseen = answered.filter((point) => point.failure_probability === 0 && point.failure_interval[1] > 0);
  const values = (some) => some.map((point) => point.value);
  const ceilings = (some) => some.map((point) => point.failure_interval[1]);
  const isLog = spansDecades(ceilings(answered));
  const drawn = isLog ? seen : answered;
  const probabilities = drawn.map((point) => point.failure_probability);
  const intervals = drawn.map((point) => point.failure_interval);
  const traces = [withInterval("Estimate", values(drawn), probabilities, intervals, COLOURS.main)];
  if (isLog && unseen.length) {
    const marker = { color: COLOURS.main, size: 9, symbol: "triangle-down-open" };
    traces.push(markers("None seen: upper bound", values(unseen), ceilings(unseen), marker));
  }
  plot.draw(traces, {
    xaxis: axis(label(field, 40), unit, scale(spansDecades(values(answered)))),
    yaxis: axis("failure probability", "", scale(isLog)),
  });
}

const spansDecades = (values) => Math.min(...values) > 0 && Math.max(...values) > 50 * Math.min(...values);
const scale = (isLog) => (isLog ? { type: "log", minorloglabels: "none" } : { type: "linear" });

function withInterval(name, x, y, intervals, color) {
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
