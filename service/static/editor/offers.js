// Buttons that do what an error or a warning proposes.

import { byId, element } from "../core/dom.js";
import { applyPatch, isObject, setField } from "../core/problem.js";
import { figure } from "../core/quantities.js";

const MOST_ENTRIES = 12;

export const offer = (text, click) => element("button", { type: "button", class: "offer", click }, text);

/** Return the buttons for a problem document or a warning. */
export function offersFor({ code, pointer, remedies, equilibria }) {
  const end = code === "unstable_target" || pointer?.startsWith("/target") ? "target" : "start";
  return [
    ...(equilibria ?? []).map(({ state }) => stateOffer(end, state)),
    ...(remedies ?? []).map((patch) => offer(`Set ${changes(patch).join(", ")}`, () => applyPatch(patch))),
    ...(code === "needs_queue" ? [designOffer()] : []),
  ];
}

/** Return a button that queues a design, after a change of the problem if one is given. */
export function designOffer(patch) {
  return offer("Design it by sampling", () => {
    if (patch) applyPatch(patch);
    byId("queue-design").click();
  });
}

/** Where a model has several stable states, each is offered for the end that is in doubt. */
function stateOffer(end, state) {
  return offer(`${end === "start" ? "Start from" : "Aim for"} ${listed(state)}`, () => {
    setField(`/${end}/state`, state);
    byId(`/${end}/state`).focus();
  });
}

/** Return a merge patch in words: a phrase for each field that it sets. */
function changes(patch, path = []) {
  return Object.entries(patch).flatMap(([name, value]) => {
    if (isObject(value)) return changes(value, [...path, name]);
    const field = (name === "kind" ? path : [...path, name]).join(".");
    return `${field} to ${value === null ? "its default" : listed([value].flat())}`;
  });
}

function listed(values) {
  const text = (value) => (typeof value === "number" ? figure(value, 3) : String(value ?? "none"));
  return [...values.slice(0, MOST_ENTRIES).map(text), ...(values.length > MOST_ENTRIES ? ["…"] : [])].join(
    ", ",
  );
}
