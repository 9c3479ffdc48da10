// One labelled control, bound to one field of the problem.

import { byId, element, prose } from "../core/dom.js";
import { fieldAt, fingerprint, setField } from "../core/problem.js";
import { read, write } from "./notation.js";
import { PLACEHOLDERS, labelOf, optionLabel } from "./wording.js";

const WIDE = /^\/(model|cost|method)\/(growth_rates|parameters|potential|energy|time|controls\/\d+\/name)$/;
const MOST_LINES = 4;

/** Return the control for a field that `Reference.describe` describes. */
export function fieldControl(pointer, field) {
  // A range is nearly always one pair, which deserves no more than a line.
  if (pointer === "/output/range") field = { ...field, notation: "numbers" };
  const set = (value) => setField(pointer, value, "form");
  const value = fieldAt(pointer);
  const control = field.options ? choice(field, value, set) : typed(pointer, field, value, set);
  const isWide = control.tagName === "TEXTAREA" || WIDE.test(pointer);
  return labelled(pointer, control, field.description, isWide);
}

/** Return a control in a box that has its label, and takes the messages for its pointer. */
export function labelled(pointer, control, description, isWide = false) {
  control.id = pointer;
  control.setAttribute("aria-description", description);
  control.addEventListener("focus", () => showHelp(pointer, description));
  control.addEventListener("blur", () => (byId("help").hidden = true));
  return element(
    "div",
    { class: isWide ? "field wide" : "field", "data-pointer": pointer },
    element("label", { for: pointer }, labelOf(pointer), element("span", { class: "unit" })),
    control,
  );
}

/**
 * Return a drop-down list. A value that is none of the options is listed too, so that it is seen and kept.
 */
export function choice({ options, default: usual }, value, set) {
  value ??= usual ?? undefined;
  value = options.find((each) => fingerprint([each].flat()) === fingerprint([value].flat())) ?? value;
  const values = [...new Set([...(usual == null ? [undefined] : []), ...options, value])];
  const label = (each) => (options.includes(each) ? optionLabel(each) : (JSON.stringify(each) ?? "Default"));
  const select = element(
    "select",
    { change: () => set(values[select.selectedIndex]) },
    ...values.map((each) => element("option", {}, label(each))),
  );
  select.selectedIndex = values.indexOf(value);
  return select;
}

function typed(pointer, field, value, set) {
  const hasLines = ["lines", "rows", "objects"].includes(field.notation);
  const control = element(hasLines ? "textarea" : "input", {
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
    wrap: hasLines ? "off" : undefined,
    list: pointer === "/sweep/field" ? "sweep-fields" : undefined,
    placeholder: PLACEHOLDERS[pointer] ?? write(field, field.default ?? undefined),
    input: () => set(read(field, control.value)),
  });
  control.value = write(field, value);
  if (hasLines) control.rows = Math.min(control.value ? control.value.split("\n").length + 1 : 1, MOST_LINES);
  return control;
}

function showHelp(pointer, description) {
  const name = pointer.slice(1).replaceAll("/", ".");
  byId("help").replaceChildren(element("code", {}, name), " ", ...prose(description));
  byId("help").hidden = !description;
}
