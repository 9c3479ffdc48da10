// The row of examples, and the problem that the page opens with.

import { byId, element } from "../core/dom.js";
import { recall, remember } from "../core/memory.js";
import { currentProblem, fingerprint, onChange, replaceProblem } from "../core/problem.js";

export function startExamples(examples) {
  const buttons = examples.map(({ title, problem }) =>
    element("button", { click: () => replaceProblem(problem) }, title),
  );
  byId("examples").append(...buttons);
  onChange(() => {
    const now = fingerprint(currentProblem());
    const shown = examples.findIndex(({ problem }) => fingerprint(problem) === now);
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === shown));
    byId("about").textContent = examples[shown]?.about ?? "";
    if (currentProblem()) remember("problem", JSON.stringify(currentProblem()));
  });
  replaceProblem(JSON.parse(recall("problem")) ?? examples[0].problem);
}
