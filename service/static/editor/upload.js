// Turn the user's tables into the problem's model.

import { Latest, fetchJson, outcomeOf } from "../core/api.js";
import { byId, element } from "../core/dom.js";
import { fieldAt, fingerprint, onChangeOf, replaceProblem, setField } from "../core/problem.js";
import { labelled } from "./field.js";
import { errorsOf, showMessages, warningsOf } from "./messages.js";

// The least effort exists for every community, which the least work does not.
const FIRST_MOVE = {
  cost: "effort",
  target: { control: 0.01 },
  duration: 10,
  arrival: "exact",
  noise: { kind: "demographic", diffusion: 0.001 },
  output: { sample_rate: 10, format: "csv" },
};
const FIRST_MOVE_NOTE =
  "These are new species, so the rest of the problem is a first guess: a small inflow of each.";

export function startUpload(reference) {
  const form = byId("upload").querySelector("form");
  const uploading = new Latest();

  for (const [name, { description = "" }] of Object.entries(reference.importOptions)) {
    if (!form.elements[name])
      byId("upload-options").append(labelled(`/upload/${name}`, element("input", { name }), description));
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    uploading.start((signal) => upload(new FormData(form), signal));
  });
  onChangeOf(
    (problem) => problem.model,
    () => {
      uploading.stop();
      showMessages("upload", []);
    },
  );
}

async function upload(body, signal) {
  showMessages("upload", [{ level: "note", text: "Reading the table…" }]);
  const { answer, error } = await outcomeOf(fetchJson("v1/imports/lotka-volterra", { body, signal }));
  if (error) return showMessages("upload", errorsOf(error).map(inUploadForm));
  const notes = warningsOf(answer.warnings).map(inUploadForm);
  if (fingerprint(answer.model.names) === fingerprint(fieldAt("/model/names"))) {
    setField("/model", answer.model);
  } else {
    replaceProblem({ model: answer.model, ...FIRST_MOVE });
    notes.push({ level: "note", text: FIRST_MOVE_NOTE });
  }
  showMessages("upload", notes);
}

const inUploadForm = (each) => ({ ...each, pointer: each.pointer && `/upload${each.pointer}` });
