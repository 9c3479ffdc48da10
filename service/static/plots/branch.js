// The stable equilibria along the line of the move, and where they end.

import { figure, unitsOf } from "../core/quantities.js";
import { controlAxis, coordinateAxis, highlighted, mostMoved, otherCoordinates } from "./coordinates.js";
import { COLOURS, column, line, markers } from "./plot.js";
import { styleOf } from "./protocol.js";

const LIMITS = { fold: ["Fold", "diamond"], hopf: ["Hopf", "star"], boundary: ["Boundary", "square"] };
const INK = "#222";

/** The third argument is from `surveyBranches`. `answer` is the protocol, if there is one. */
export function drawBranches(plot, request, { names, controlNames, start, branches }, answer) {
  const units = unitsOf(request);
  const index = highlighted(names);
  const controls = branches.flatMap((branch) => branch.control);
  const along = controlAlong(controls, controlNames.indexOf(names[index]));
  const place = ({ control, state }) => [control[along], state[index]];
  const marks = (name, points, marker) =>
    markers(name, column(points.map(place), 0), column(points.map(place), 1), marker);

  const traces = [
    ...branches.flatMap((branch) => otherCoordinates(names, column(branch.control, along), branch.state)),
    ...branches.map((branch) => branchTrace(branch, along, index)),
    ...(answer && names.length === 1 && controlNames.length === 1 ? [pathTrace(answer)] : []),
    marks("Start", [start], { color: "#fff", size: 9, line: { color: INK, width: 2 } }),
    marks("Target", answer ? [answer.target] : [], { color: INK, size: 10 }),
  ];
  for (const [kind, [name, symbol]] of Object.entries(LIMITS)) {
    const limits = branches.flatMap((branch) => branch.limits).filter((limit) => limit.kind === kind);
    traces.push(marks(name, limits, { color: COLOURS.limit, size: 10, symbol }));
  }
  plot.draw(traces, {
    annotations: branches.flatMap((branch) => limitTags(branch, place, branches.length > 1)),
    xaxis: controlAxis(request, controlNames, along),
    yaxis: coordinateAxis(names, `${units.state}*`, units.length),
  });
}

/** The controls move along a line, so any that moves can stand for all: `preferred`, if it does. */
function controlAlong(controls, preferred) {
  const change = (index) => Math.max(...controls.map((row) => Math.abs(row[index] - controls[0][index])));
  const most = mostMoved(controls);
  return preferred >= 0 && change(preferred) >= 1e-3 * change(most) ? preferred : most;
}

function branchTrace(branch, along, index) {
  const style = { color: INK, width: 2 };
  return line("Stable", column(branch.control, along), column(branch.state, index), style, {
    showlegend: false,
    customdata: branch.leading_eigenvalue,
    hovertemplate: "%{x:.5~g}, %{y:.6~g}<br>leading eigenvalue %{customdata:.4~g}",
  });
}

function pathTrace({ control, state, method }) {
  return line("Path", column(control, 0), column(state, 0), { color: styleOf(method).color, width: 1.5 });
}

/**
 * Write the control at each end of a branch, clear of the line that leads there: on the inner side, or
 * beyond the end where another branch leaves room there.
 */
function limitTags(branch, place, isBeyond) {
  const middle = Math.floor(branch.control.length / 2);
  return branch.limits.map(place).map(([x, y]) => {
    const [innerX, innerY] = place({ control: branch.control[middle], state: branch.state[middle] });
    const [isLeft, isAbove] = [x > innerX, y > innerY].map((isSo) => isSo !== isBeyond);
    const side = isLeft ? { xanchor: "right", xshift: -5 } : { xanchor: "left", xshift: 5 };
    const font = { color: COLOURS.limit };
    return { x, y, text: figure(x), font, showarrow: false, yshift: isAbove ? 8 : -8, ...side };
  });
}
