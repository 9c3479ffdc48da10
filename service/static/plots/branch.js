// The stable equilibria along the line of the move, and where they end.

import { figure, unitsOf } from "../core/quantities.js";
import { coordinateAxis, highlighted, mostMoved, otherCoordinates } from "./coordinates.js";
import { COLOURS, axis, column, line, markers, shortLabel } from "./plot.js";

const LIMITS = { fold: ["Fold", "diamond"], hopf: ["Hopf", "star"], boundary: ["Boundary", "square"] };

/** `survey` is from `surveyBranches`. `answer` is the protocol, if there is one. */
export function drawBranches(plot, request, { names, start, branches }, answer) {
  const units = unitsOf(request);
  const index = highlighted(names);
  // The control moves along a line, so any coordinate that moves can stand for it.
  const { control: rows } = branches[0];
  const along = rows.at(-1)[index] !== rows[0][index] ? index : mostMoved(rows);
  const marks = (name, points, marker) => {
    const [controls, states] = [
      points.map(({ control }) => control[along]),
      points.map(({ state }) => state[index]),
    ];
    return markers(name, controls, states, marker);
  };

  const others = branches.flatMap((branch) =>
    otherCoordinates(names, column(branch.control, along), branch.state),
  );
  const curves = branches.map((branch) =>
    line(
      "Stable",
      column(branch.control, along),
      column(branch.state, index),
      { color: "#222", width: 2 },
      {
        showlegend: false,
        customdata: branch.leading_eigenvalue,
        hovertemplate: "%{x:.5~g}, %{y:.6~g}<br>leading eigenvalue %{customdata:.4~g}",
      },
    ),
  );
  const limits = branches.flatMap((branch) => branch.limits);
  const ends = [
    marks("Start", [start], { color: "#fff", size: 9, line: { color: "#222", width: 2 } }),
    marks("Target", answer ? [answer.target] : [], { color: "#222", size: 10 }),
    ...Object.entries(LIMITS).map(([kind, [name, symbol]]) =>
      marks(
        name,
        limits.filter((limit) => limit.kind === kind),
        { color: COLOURS.limit, size: 10, symbol },
      ),
    ),
  ];
  const path = answer && names.length === 1 ? [pathTrace(answer)] : [];

  const quantity = along === index ? units.control : `${shortLabel(names[along])}<br>${units.control}`;
  plot.draw([...others, ...curves, ...path, ...ends], {
    annotations: limits.map((limit) =>
      valueTag(limit.control[along], limit.state[index], start.control[along]),
    ),
    xaxis: axis(quantity, units.length),
    yaxis: coordinateAxis(names, `${units.state}*`, units.length),
  });
}

/** Write the control at a branch's end beside it, on the side away from the branch. */
function valueTag(control, state, startControl) {
  const side = control > startControl ? { xanchor: "left", xshift: 7 } : { xanchor: "right", xshift: -7 };
  return {
    x: control,
    y: state,
    text: figure(control),
    showarrow: false,
    font: { color: COLOURS.limit },
    ...side,
  };
}

function pathTrace(answer) {
  return line("Path", column(answer.control, 0), column(answer.state, 0), {
    color: COLOURS.main,
    width: 1.5,
  });
}
