// Fill each element that lists pointers in `data-fields` with their controls, and keep them in step.

import { element, prose } from "../core/dom.js";
import { currentProblem, fieldAt, onChange, setField } from "../core/problem.js";
import { choice, fieldControl, labelled } from "./field.js";
import { placeMessages } from "./messages.js";
import { STARTING_VALUES } from "./wording.js";

export function startForm(reference) {
  onChange((origin) => {
    const hasProblem = currentProblem() !== null;
    for (const node of document.querySelectorAll(".needs-problem")) node.disabled = !hasProblem;
    if (!hasProblem) return;
    document.body.classList.toggle("is-trap", fieldAt("/model/kind") === "trap");
    // What the user is typing is left as typed.
    if (origin === "form") return;
    for (const place of document.querySelectorAll("[data-fields]")) {
      place.classList.add("fields");
      place.replaceChildren(
        ...place.dataset.fields.split(" ").map((each) => controls(each, reference.at(each))),
      );
    }
    placeMessages();
  });
}

function controls(pointer, field) {
  if (field.kinds) return kindControls(pointer, field);
  return field.members ? group(pointer, members(pointer, field)) : fieldControl(pointer, field);
}

const group = (pointer, children) => element("div", { class: "group", "data-pointer": pointer }, ...children);
const members = (pointer, owner) =>
  owner.members.map((member) => controls(`${pointer}/${member.name}`, member));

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
    },
  );
  fill();
  const box = labelled(`${pointer}/kind`, select, "", true);
  box.firstChild.classList.add("unseen");
  box.firstChild.textContent = `Kind of ${field.name}`;
  return group(pointer, [box, inner]);
}
