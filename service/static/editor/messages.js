// Errors and warnings, each shown beside the field that its JSON pointer names.

import { byId, element, message } from "../core/dom.js";
import { offersFor } from "./offers.js";

const bySource = new Map();

/** Return the messages for a problem document. */
export function errorsOf(problem) {
  const fields = problem.errors?.length ? problem.errors : [{ detail: problem.detail }];
  return fields.map(({ pointer, detail }, index) => ({
    level: "error",
    pointer,
    text: detail,
    origin: index ? undefined : { ...problem, pointer },
  }));
}

export const warningsOf = (warnings) =>
  warnings.map((origin) => ({ level: "warning", pointer: origin.pointer, text: origin.message, origin }));

/** Return a message's paragraph, with a button for each thing that its `origin` proposes. */
export const messageNode = ({ level, text, origin = {} }) => message(level, text, ...offersFor(origin));

const hasOffers = ({ origin = {} }) => offersFor(origin).length > 0;

/** Replace the messages from one source. Those with no field go to the element `<source>-messages`. */
export function showMessages(source, messages) {
  if (!messages.length && !bySource.get(source)?.length) return;
  bySource.set(source, messages);
  placeMessages();
}

export function placeMessages() {
  for (const node of document.querySelectorAll(".placed")) node.remove();
  for (const control of document.querySelectorAll(".warned")) {
    control.classList.remove("warned");
    for (const name of ["aria-invalid", "aria-describedby"]) control.removeAttribute(name);
  }
  const shown = new Set();
  for (const [source, messages] of bySource) {
    for (const each of messages) {
      const box = boxFor(each.pointer);
      // A simulation and a waveform repeat what was said of their protocol.
      const isNew = !shown.has(each.pointer + each.text);
      if (box && isNew) placeBeside(box, each, `message-${shown.size}`);
      if (!box || needsSummary(source, box, each, isNew))
        place(byId(`${source}-messages`), summary(box, each));
      shown.add(each.pointer + each.text);
    }
  }
}

/**
 * A message whose field is in another panel is said in its own too. A tile counts the protocol's warnings.
 */
function needsSummary(source, box, each, isNew) {
  if (box.closest(`#${source}`)) return false;
  return each.level === "error" || (isNew && (source !== "design" || hasOffers(each)));
}

/** Return the box of the field, or else of the nearest object round it. */
function boxFor(pointer) {
  const isAround = (box) => `${pointer}/`.startsWith(`${box.dataset.pointer}/`);
  return [...document.querySelectorAll("[data-pointer]")].findLast(isAround);
}

function placeBeside(box, each, id) {
  const node = place(box, messageNode(each));
  node.id = id;
  // After a field's box, it can take the form's whole width.
  if (box.matches(".field")) box.after(node);
  if (box.closest("#form-view")) place(byId("json-messages"), named(each));
  const control = controlIn(box);
  box.hidden = false;
  control.classList.add("warned");
  control.setAttribute("aria-describedby", `${control.getAttribute("aria-describedby") ?? ""} ${id}`.trim());
  if (each.level === "error") control.setAttribute("aria-invalid", "true");
  for (const folded of document.querySelectorAll("details")) folded.open ||= folded.contains(box);
}

function place(parent, node) {
  node.classList.add("placed");
  return parent.appendChild(node);
}

function summary(box, each) {
  const node = named(each);
  const goThere = () =>
    (byId("form-view").hidden && box.closest("#form-view") ? byId("json") : controlIn(box)).focus();
  const link = element("button", { type: "button", class: "link", click: goThere }, "Go to the field");
  if (box && !hasOffers(each)) node.append(" ", link);
  return node;
}

function named(each) {
  const node = messageNode(each);
  if (each.pointer) node.prepend(element("code", {}, each.pointer), ": ");
  return node;
}

/** Return a field's control, or for an object, the first of its controls that is filled in. */
function controlIn(box) {
  const controls = [...box.querySelectorAll("input, select, textarea, .link")];
  return controls.find((control) => control.value) ?? controls[0];
}
