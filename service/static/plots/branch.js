// The stable equilibria along the line of the move, and where they end.

import { figure, unitsOf } from "../core/quantities.js";
import { highlighted, mostMoved, nameTag, otherCoordinates } from "./coordinates.js";
import { COLOURS, axis, column, line, shortLabel } from "./plot.js";

const LIMIT_NAMES = { fold: "Fold", hopf: "Hopf point", boundary: "Boundary" };

/** `survey` is from `surveyBranches`. `answer` is the protocol, if there is one. */
export function drawBranches(plot, request, { names, start, branches }, answer) {
  const units = unitsOf(request);
  const index = highlighted(names);
  // The control moves along a line, so any coordinate that moves can stand for it.
  const along = mostMoved(branches[0].control);
  const point = (name, { control, state }, marker, more) =>
    line(name, [control[along]], [state[index]], {}, { mode: "markers", marker, cliponaxis: false, ...more });

  const others = branches.flatMap((branch) => otherCoordinates(names, column(branch.control, along), branch.state));
  const curves = branches.map((branch, order) =>
    line("Stable", column(branch.control, along), column(branch.state, index), { color: "#222", width: 2 }, {
      showlegend: order === 0,
      customdata: branch.leading_eigenvalue,
      hovertemplate: "%{x:.5~g}, %{y:.6~g}<br>leading eigenvalue %{customdata:.4~g}",
    }),
  );
  const limits = branches.flatMap((branch) => branch.limits).map((limit) => {
    const name = `${LIMIT_NAMES[limit.kind]} at ${figure(limit.control[along])}`;
    return point(name, limit, { color: COLOURS.limit, size: 10, symbol: "diamond" });
  });
  const ends = [point("Start", start, { color: "#fff", size: 9, line: { color: "#222", width: 2 } })];
  if (answer) ends.push(point("Target", answer.target, { color: "#222", size: 10 }));
  const path = answer && names.length === 1 ? [pathTrace(answer)] : [];

  const quantity = names.length > 1 ? `${units.control} on ${shortLabel(names[along])}` : units.control;
  plot.draw([...others, ...curves, ...path, ...ends, ...limits], {
    xaxis: axis(quantity, units.length),
    yaxis: axis(`${units.state}*`, units.length),
    annotations: nameTag(names),
  });
}

function pathTrace(answer) {
  return line("Path", column(answer.control, 0), column(answer.state, 0), { color: COLOURS.main, width: 1.5 });
}
