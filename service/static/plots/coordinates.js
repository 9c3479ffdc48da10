// One coordinate is drawn in colour and the others in grey, which reads as well with 200 species as with 2.

import { byId, element } from "../core/dom.js";
import { COLOURS, axis, column, label, line, shortLabel } from "./plot.js";

const listeners = [];
let names = [];
let chosenName = null;
let usual = 0;

/** Return the highlighted coordinate among `all`: the user's choice, if it is one of them. */
export function highlighted(all) {
  return all.includes(chosenName) ? all.indexOf(chosenName) : Math.min(usual, all.length - 1);
}

/** List a model's coordinates, with `index` highlighted until the user chooses. */
export function offerCoordinates(all, index) {
  [names, usual] = [all, index];
  byId("coordinates").hidden = names.length < 2;
  byId("highlight").replaceChildren(...names.map((name) => element("option", {}, name)));
  byId("highlight").selectedIndex = highlighted(names);
}

export function highlight(index) {
  chosenName = names[index];
  byId("highlight").selectedIndex = index;
  redraw();
}

export function onHighlight(listener) {
  listeners.push(listener);
}

/** Return the grey traces for all but the highlighted coordinate. */
export function otherCoordinates(all, x, rows) {
  if (!byId("show-others").checked) return [];
  const [shown, style] = [highlighted(all), { color: COLOURS.faint, width: 1 }];
  const traces = all.map((name, pick) =>
    line(label(name), x, column(rows, pick), style, { showlegend: false, meta: { pick } }),
  );
  return traces.filter((_, index) => index !== shown);
}

/** Return the axis for a quantity of the highlighted coordinate. It has the name, so a saved picture does too. */
export function coordinateAxis(all, quantity, unit) {
  return axis(all.length > 1 ? `${shortLabel(all[highlighted(all)])}<br>${quantity}` : quantity, unit);
}

/** Return the coordinate in which the rows differ most from the first. */
export function mostMoved(rows) {
  const reach = rows[0].map((first, index) =>
    rows.reduce((most, row) => Math.max(most, Math.abs(row[index] - first)), 0),
  );
  return reach.indexOf(Math.max(...reach));
}

function redraw() {
  for (const listener of listeners) listener();
}

byId("highlight").addEventListener("change", (event) => highlight(event.target.selectedIndex));
byId("show-others").addEventListener("change", redraw);
