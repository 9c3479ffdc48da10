// The control and the path over time, for the chosen method and for those it is compared with.

import { fieldAt, isObject } from "../core/problem.js";
import { unitsOf } from "../core/quantities.js";
import { coordinateAxis, highlighted, otherCoordinates } from "./coordinates.js";
import { COLOURS, axis, column, line, markers } from "./plot.js";

const STYLES = {
  optimal: { color: COLOURS.main, dash: "dashdot" },
  iterative: { color: COLOURS.paper, dash: "dash" },
  ramp: { color: COLOURS.plain, dash: "dot" },
};

export const styleOf = (kind) => STYLES[kind] ?? { color: COLOURS.other };

/** `contenders` are `{kind, title, answer}`, the chosen method first. Those with no answer are left out. */
export function drawControl(plot, request, contenders) {
  const { answer, kind } = contenders[0];
  const units = unitsOf(request, answer.time.at(-1));
  const index = highlighted(answer.names);
  const bounds = ["lower", "upper"].map((side) =>
    entry(fieldAt(`/limits/${side}`, request), answer.names, index),
  );
  const levels = bounds
    .filter((bound) => bound != null)
    .map((bound, order) => {
      const style = { color: COLOURS.limit, width: 1, dash: "longdash" };
      return level("Limit", answer, units, bound, style, { showlegend: order === 0 });
    });
  plot.draw(
    [...curves(contenders, "control", units), ...levels, jumps(answer, index, units, styleOf(kind).color)],
    {
      xaxis: timeAxis(answer, units),
      yaxis: coordinateAxis(answer.names, units.control, units.length),
    },
  );
}

export function drawPath(plot, request, contenders) {
  const { answer } = contenders[0];
  const units = unitsOf(request, answer.time.at(-1));
  const target = level("Target", answer, units, answer.target.state[highlighted(answer.names)], {
    color: "#222",
    width: 1,
  });
  plot.draw([...curves(contenders, "state", units), target], {
    xaxis: timeAxis(answer, units),
    yaxis: coordinateAxis(answer.names, units.state, units.length),
  });
}

function curves(contenders, quantity, units) {
  const [{ answer: chosen }] = contenders;
  const index = highlighted(chosen.names);
  const coloured = contenders
    .filter(({ answer }) => answer)
    .map(({ kind, title, answer }, rank) => {
      const style = rank ? { ...styleOf(kind), width: 1.8 } : { color: styleOf(kind).color, width: 2.6 };
      return line(title, times(answer, units), column(answer[quantity], index), style);
    });
  return [...otherCoordinates(chosen.names, times(chosen, units), chosen[quantity]), ...coloured];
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

/** Return one entry of a vector as requests spell it: a number, a list, or an object by name. */
function entry(vector, names, index) {
  if (Array.isArray(vector)) return vector[vector.length === 1 ? 0 : index];
  return isObject(vector) ? new Map(Object.entries(vector)).get(names[index]) : vector;
}
