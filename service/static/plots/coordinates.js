// One coordinate is drawn in colour and the others in grey, which reads as well with 200 species as with 2.

import { byId, element } from "../core/dom.js";
import { controlUnits } from "../core/quantities.js";
import { COLOURS, axis, column, label, line, shortLabel } from "./plot.js";

const listeners = [];
let names = [];
let chosenName = null;
let usual = 0;
const MOST_CONTROL_PANELS = 3;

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

/** List named controls that are too many for a panel each, with `index` chosen unless the user has chosen. */
export function offerControls(all, index) {
  const select = byId("shown-control");
  const chosen = all.indexOf(select.dataset.chosen);
  select.parentElement.hidden = all.length <= MOST_CONTROL_PANELS;
  select.replaceChildren(...all.map((name) => element("option", { value: name }, name)));
  select.selectedIndex = chosen < 0 ? index : chosen;
}

/** Return the indices of the named controls to draw. */
export const shownControls = (all) =>
  all.length > MOST_CONTROL_PANELS ? [Math.max(0, byId("shown-control").selectedIndex)] : [...all.keys()];

/** Return the axis for one control. It has the control's name, wherever that says more than its quantity. */
export function controlAxis(request, all, index) {
  const { quantity, unit } = controlUnits(request, all[index]);
  const name = shortLabel(all[index]);
  const isTold = all.length === 1 || ["position", "stiffness"].includes(all[index]);
  if (quantity) return axis(isTold ? quantity : `${name}<br>${quantity}`, unit);
  return axis(name);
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

/**
 * Return the axis for a quantity of the highlighted coordinate. It has the name, so a saved picture does too.
 */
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
byId("shown-control").addEventListener("change", ({ target }) => {
  target.dataset.chosen = target.value;
  redraw();
});
byId("show-others").addEventListener("change", redraw);
