// The control and the path over time, for the chosen method and for those it is compared with.

import { entryOf, fieldAt } from "../core/problem.js";
import { unitsOf } from "../core/quantities.js";
import { controlAxis, coordinateAxis, highlighted, otherCoordinates, shownControls } from "./coordinates.js";
import { COLOURS, axis, band, column, inPanel, line, markers, stacked } from "./plot.js";

const STYLES = {
  optimal: { color: COLOURS.main, dash: "dashdot" },
  stochastic: { color: COLOURS.noisy, dash: "longdash" },
  iterative: { color: COLOURS.paper, dash: "dash" },
  ramp: { color: COLOURS.plain, dash: "dot" },
};

const DENSITY_COLOURS = [
  [0, "rgba(255, 255, 255, 0)"],
  [0.04, "rgba(250, 222, 160, 0.45)"],
  [1, "rgba(232, 150, 30, 0.95)"],
];

export const styleOf = (kind) => STYLES[kind] ?? { color: COLOURS.other };

/** `contenders` are `{kind, title, answer}`, the chosen method first. Those with no answer are left out. */
export function drawControl(plot, request, contenders) {
  const { answer } = contenders[0];
  const [units, names] = [unitsOf(request, answer.time.at(-1)), answer.control_names];
  // An added control goes with its coordinate. Named ones have units of their own, and so a panel each.
  const isAdded = names.join() === answer.names.join();
  const shown = isAdded ? [highlighted(names)] : shownControls(names);
  const others = isAdded ? otherCoordinates(names, times(answer, units), answer.control) : [];
  const panels = shown.map((index, rank) => inPanel(rank, controlTraces(request, contenders, index, units)));
  plot.caption = shown.length > 1 ? "The controls" : "The control";
  const axes = shown.map((index) => controlAxis(request, names, index));
  plot.draw([...others, ...panels.flat()], stacked(timeAxis(answer, units), axes));
}

function controlTraces(request, contenders, index, units) {
  const { answer, kind } = contenders[0];
  const levels = ["lower", "upper"]
    .map((side) => entryOf(fieldAt(`/limits/${side}`, request), answer.control_names, index))
    .filter((bound) => typeof bound === "number")
    .map((bound, order) => {
      const style = { color: COLOURS.limit, width: 1, dash: "longdash" };
      return level("Limit", answer, units, bound, style, { showlegend: order === 0 });
    });
  // A control that is held in stretches is all jumps, and its staircase shows them.
  const marks = fieldAt("/limits/hold", request) ? [] : [jumps(answer, index, units, styleOf(kind).color)];
  return [...curves(contenders, "control", index, units), ...levels, ...marks];
}

export function drawPath(plot, request, contenders) {
  const { answer } = contenders[0];
  const [units, index] = [unitsOf(request, answer.time.at(-1)), highlighted(answer.names)];
  const isMean = answer.method === "stochastic";
  // A mean path and a noise-free one are not the same thing, so those of the other sort say what they are.
  const titled = contenders.map((each) =>
    (each.kind === "stochastic") === isMean
      ? each
      : { ...each, title: `${each.title}, ${isMean ? "no noise" : "mean"}` },
  );
  const path = isMean ? "The mean path" : "The path without noise";
  plot.caption = answer.density ? `${path}, over the probability density under this protocol` : path;
  plot.draw(
    [
      ...otherCoordinates(answer.names, times(answer, units), answer.state),
      ...spread(answer, index, units),
      ...curves(titled, "state", index, units),
      level("Target", answer, units, answer.target.state[index], { color: "#222", width: 1 }),
    ],
    { xaxis: timeAxis(answer, units), yaxis: coordinateAxis(answer.names, units.state, units.length) },
  );
}

/** Return the traces for where the noise takes the state: its density, or else a band. */
function spread(answer, index, units) {
  const { density, state, std } = answer;
  if (!density) {
    return std
      ? band(times(answer, units), column(state, index), column(std, index), `${COLOURS.noisy}29`)
      : [];
  }
  // A start from one point is a spike, which must not take the whole scale.
  const peaks = density.values.map((row) => Math.max(...row)).sort((first, second) => first - second);
  const heatmap = {
    type: "heatmap",
    name: "Density",
    x: times(density, units),
    y: density.state,
    z: density.values,
    transpose: true,
    zmin: 0,
    zmax: peaks[Math.floor(peaks.length / 2)] || peaks.at(-1),
    zsmooth: "best",
    colorscale: DENSITY_COLOURS,
    showscale: false,
    hovertemplate: "%{x:.4~g}, %{y:.4~g}<br>density %{z:.3~g}",
  };
  return [heatmap];
}

function curves(contenders, quantity, index, units) {
  return contenders
    .filter(({ answer }) => answer)
    .map(({ kind, title, answer }, rank) => {
      const style = rank ? { ...styleOf(kind), width: 1.8 } : { color: styleOf(kind).color, width: 2.6 };
      return line(title, times(answer, units), column(answer[quantity], index), style);
    });
}

/** Mark both ends of each jump, which is a pair of rows at one time. */
function jumps(answer, index, units, color) {
  const [time, control] = [times(answer, units), column(answer.control, index)];
  const isJump = (row) => answer.time[row] === answer.time[row + 1] && control[row] !== control[row + 1];
  const rows = [...time.keys()].filter((row) => isJump(row) || isJump(row - 1));
  const marker = { color: "#fff", size: 7, line: { color, width: 1.8 } };
  return markers(
    "Jump",
    rows.map((row) => time[row]),
    rows.map((row) => control[row]),
    marker,
  );
}

const times = (answer, units) => answer.time.map((time) => time * units.timeScale);

function level(name, answer, units, value, style, more) {
  return line(name, [0, answer.time.at(-1) * units.timeScale], [value, value], style, more);
}

// The margin keeps the first and the last jump off the plot's edges.
function timeAxis(answer, units) {
  const duration = answer.time.at(-1) * units.timeScale;
  return axis("time t", units.time, { range: [-0.025 * duration, 1.025 * duration] });
}
