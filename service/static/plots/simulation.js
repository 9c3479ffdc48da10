// What a simulation shows: for one point, and while a design is under way.

import { unitsOf } from "../core/quantities.js";
import { coordinateAxis, highlighted, otherCoordinates } from "./coordinates.js";
import { COLOURS, axis, band, column, inPanel, line, markers, shortLabel, stacked } from "./plot.js";
import { withInterval } from "./risk.js";

const MAIN = { color: COLOURS.main, width: 2.2 };
const MOST_BARS = 10;
const ROUNDING = 1e-12;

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
    // Where nothing failed, an axis fitted to the interval would look as if something had.
    yaxis: axis("probability", "", point.failure_probability < ROUNDING && { range: [0, 1.05] }),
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
  plot.draw(
    [
      ...otherCoordinates(names, time, point.mean),
      ...band(time, column(point.mean, index), column(point.std, index), `${COLOURS.main}29`),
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

/** Draw each member's success rate. One with an error counts as a failure. */
export function drawMembers(plot, { members }) {
  if (!members) return plot.hide();
  const numbered = [...members.entries()];
  const size = members.length > 100 ? 5 : 9;
  const marks = (name, isOfKind, marker) => {
    const own = numbered.filter(([, member]) => isOfKind(member));
    const rates = own.map(([, member]) => member.success_rate ?? 0);
    return markers(name, column(own, 0), rates, { size, ...marker });
  };
  plot.draw(
    [
      marks("Succeeds", (each) => !each.error && each.success_rate >= 0.5, { color: COLOURS.main }),
      marks("Fails", (each) => !each.error && each.success_rate < 0.5, { color: COLOURS.limit }),
      marks("Has an error", (each) => each.error, { color: COLOURS.limit, symbol: "x" }),
    ],
    {
      xaxis: axis("member, counted from 0", "", members.length <= 12 && { dtick: 1 }),
      yaxis: axis("success rate", "", { range: [-0.06, 1.06] }),
    },
  );
}

/**
 * Draw how a design's mean cost and risk have gone. `sightings` are estimates, each with the job's
 * `progress`.
 */
export function drawProgress(plot, sightings) {
  const series = [
    ["mean_cost", "Mean cost", COLOURS.noisy],
    ["failure_probability", "Risk", COLOURS.paper],
  ].map(([name, title, color]) => {
    const seen = sightings.filter((each) => typeof each[name] === "number");
    const [x, y] = [seen.map((each) => 100 * each.progress), seen.map((each) => each[name])];
    return line(title, x, y, { color, width: 1.8 }, { mode: "lines+markers" });
  });
  plot.draw([series[0], ...inPanel(1, [series[1]])], {
    ...stacked(axis("work done", "%", { range: [0, 102] }), [
      axis("mean cost"),
      axis("risk", "", { rangemode: "tozero" }),
    ]),
    showlegend: false,
  });
}
