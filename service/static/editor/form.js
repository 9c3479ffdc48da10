// Fill each element that lists pointers in `data-fields` with their controls, and keep them in step.

import { byId, element, prose } from "../core/dom.js";
import { controlNamesOf, hasEnergy } from "../core/model.js";
import { currentProblem, fieldAt, isObject, onChange, setField } from "../core/problem.js";
import { trapUnitOf } from "../core/quantities.js";
import { choice, fieldControl, labelled } from "./field.js";
import { placeMessages } from "./messages.js";
import { BELONGS_TO_KINDS, STARTING_VALUES } from "./wording.js";

export function startForm(reference) {
  onChange((origin) => {
    const hasProblem = currentProblem() !== null;
    for (const node of document.querySelectorAll(".needs-problem")) node.disabled = !hasProblem;
    if (!hasProblem || origin === "design") return;
    // What the user is typing is left as typed.
    if (origin !== "form") {
      for (const place of document.querySelectorAll("[data-fields]")) {
        place.classList.add("fields");
        place.replaceChildren(
          ...place.dataset.fields.split(" ").map((each) => controls(each, reference.at(each))),
        );
      }
      placeMessages();
    }
    describeModel();
  });
}

/** Write what follows from the model: its controls' names, and a trap's units. */
function describeModel() {
  const problem = currentProblem();
  const names = controlNamesOf(problem);
  const isAdded = !names && !hasEnergy(problem);
  byId("equation").textContent = isAdded ? "dq/dt = F(q) + u" : "";
  for (const node of document.querySelectorAll(".control-names")) node.textContent = names?.join(", ") ?? "";
  for (const node of document.querySelectorAll(".unit")) {
    const unit = trapUnitOf(node.closest("[data-pointer]").dataset.pointer, problem);
    node.textContent = unit ? ` (${unit})` : "";
  }
  const members = fieldAt("/ensemble/members");
  byId("member-count").textContent = Array.isArray(members) ? ` (${members.length})` : "";
}

function controls(pointer, field) {
  if (field.kinds) return kindControls(pointer, field);
  if (field.entry) return entryControls(pointer, field);
  return field.members ? memberControls(pointer, field) : fieldControl(pointer, field);
}

const group = (pointer, children) => element("div", { class: "group", "data-pointer": pointer }, ...children);
const members = (pointer, owner) =>
  owner.members.map((member) => controls(`${pointer}/${member.name}`, member));

/**
 * Return an object's fields. One that belongs to other kinds is hidden, and emptied when the kind changes.
 */
function memberControls(pointer, field) {
  const node = group(pointer, members(pointer, field));
  const sortOut = (isChosen) => {
    for (const box of node.children) {
      const own = box.dataset.pointer;
      if (!BELONGS_TO_KINDS[own]) continue;
      const belongs = BELONGS_TO_KINDS[own](fieldAt(`${pointer}/kind`));
      if (!belongs && isChosen && fieldAt(own) !== undefined) {
        box.lastChild.value = "";
        setField(own, undefined, "form");
      }
      box.hidden = !belongs && fieldAt(own) === undefined;
    }
  };
  node.addEventListener("change", ({ target }) => target.id === `${pointer}/kind` && sortOut(true));
  sortOut(false);
  return node;
}

/** Return the fields of each object in a list, with buttons that add and remove one. */
function entryControls(pointer, field) {
  const value = fieldAt(pointer) ?? [];
  if (!Array.isArray(value) || !value.every(isObject))
    return fieldControl(pointer, { ...field, notation: "objects" });
  const button = (text, changed) => {
    const click = () => {
      const entries = changed(fieldAt(pointer) ?? []);
      setField(pointer, entries.length ? entries : undefined);
      byId(`${pointer}/${entries.length - 1}/name`)?.focus();
    };
    return element("button", { type: "button", class: "link wide", click }, text);
  };
  const entries = value.map((_, index) =>
    group(`${pointer}/${index}`, [
      ...members(`${pointer}/${index}`, field.entry),
      button("Remove this control", (all) => all.toSpliced(index, 1)),
    ]),
  );
  const add = button("Add a control, such as a drug", (all) => [...all, { name: `drug${all.length + 1}` }]);
  return group(pointer, [...entries, add]);
}

/** Return a list of kinds, and the fields of the chosen one. Going back to a kind brings back its values. */
function kindControls(pointer, field) {
  const usual = field.default?.kind;
  const chosen = () => fieldAt(`${pointer}/kind`) ?? usual;
  const setAside = new Map();
  const inner = element("div", { class: "group" });
  const fill = () => {
    const kind = field.kinds.get(chosen()) ?? { description: "", members: [] };
    const description = element("p", { class: "quiet wide" }, ...prose(kind.description));
    inner.replaceChildren(description, ...members(pointer, kind));
  };
  const select = choice(
    { options: [...field.kinds.keys()], default: usual ?? chosen() },
    chosen(),
    (kind) => {
      setAside.set(chosen(), fieldAt(pointer));
      setField(pointer, setAside.get(kind) ?? { kind, ...STARTING_VALUES[pointer]?.[kind] }, "form");
      fill();
      describeModel();
    },
  );
  fill();
  const box = labelled(`${pointer}/kind`, select, "", true);
  box.firstChild.classList.add("unseen");
  box.firstChild.textContent = `Kind of ${field.name}`;
  return group(pointer, [box, inner]);
}
