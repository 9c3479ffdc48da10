// The problem as JSON, and the switch between that and the form.

import { byId, element, message } from "../core/dom.js";
import { fromJson, toJson } from "../core/literals.js";
import { currentProblem, isObject, onChange, replaceProblem } from "../core/problem.js";

export function startJsonEditor() {
  const editor = byId("json");
  let lastReadable = null;

  const goBack = () => {
    replaceProblem(lastReadable);
    editor.focus();
  };
  const showFault = (text) => {
    byId("json-fault")?.remove();
    editor.setAttribute("aria-invalid", Boolean(text));
    if (!text) return;
    const fault = message(
      "error",
      text,
      element("button", { class: "offer", click: goBack }, "Go back to the last valid JSON"),
    );
    fault.id = "json-fault";
    byId("json-messages").prepend(fault);
  };

  editor.addEventListener("input", () => {
    const { problem = null, fault } = parse(editor.value);
    replaceProblem(problem, "json");
    showFault(fault);
  });
  onChange((origin) => {
    lastReadable = currentProblem() ?? lastReadable;
    if (origin === "json" || origin === "design") return;
    showFault(null);
    if (!byId("json-view").hidden) editor.value = toJson(lastReadable);
  });

  byId("show-form").addEventListener("click", () => showView("form"));
  byId("show-json").addEventListener("click", () => {
    if (byId("json-view").hidden) editor.value = toJson(lastReadable);
    showView("json");
  });
}

function parse(text) {
  try {
    const problem = fromJson(text);
    return isObject(problem) ? { problem } : { fault: "A problem is a JSON object, in braces." };
  } catch (error) {
    return { fault: `This is not valid JSON yet. ${error.message}.` };
  }
}

function showView(chosen) {
  for (const view of ["form", "json"]) {
    byId(`${view}-view`).hidden = view !== chosen;
    byId(`show-${view}`).setAttribute("aria-pressed", view === chosen);
  }
}
