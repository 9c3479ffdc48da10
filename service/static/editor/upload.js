// Turn the user's files into part of the problem: a community, an SBML model, or a recorded curve.

import { Latest, fetchJson, outcomeOf } from "../core/api.js";
import { byId, element } from "../core/dom.js";
import {
  currentProblem,
  fieldAt,
  fingerprint,
  onChangeOf,
  replaceProblem,
  without,
} from "../core/problem.js";
import { labelled } from "./field.js";
import { firstMove } from "./first-move.js";
import { errorsOf, showMessages, warningsOf } from "./messages.js";

const GUESS_NOTE = "This is a new model, so the rest of the problem is a first guess:";
// By the id of their form.
// `adopt` returns the `problem` that an answer leads to, and perhaps a `guess` in words.
const UPLOADS = {
  upload: { route: "lotka-volterra", part: "model", adopt: withCommunity },
  sbml: { route: "sbml", part: "model", adopt: withSbmlModel },
  recording: { route: "protocol", part: "method", adopt: withCurve },
};

const uploading = new Latest();

export function startUpload(reference) {
  for (const [id, { route, part }] of Object.entries(UPLOADS)) {
    const form = byId(id).querySelector("form");
    for (const [name, schema] of Object.entries(reference.importFields(route))) {
      if (!form.elements[name]) addField(id, name, schema);
    }
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      uploading.start((signal) => upload(id, new FormData(form), signal));
    });
    onChangeOf(
      (problem) => problem[part] ?? null,
      () => {
        uploading.stop();
        showMessages(id, []);
      },
    );
  }
  byId("sbml-file").addEventListener("change", () => uploading.start(offerControls));
}

function addField(id, name, { description = "", type, format }) {
  const isFile = format === "binary" || type === "array";
  const control = element("input", { name, type: isFile ? "file" : undefined });
  control.multiple = type === "array";
  byId(`${id}-${isFile ? "files" : "options"}`).append(
    labelled(`/${id}/${name}`, control, description, isFile),
  );
}

/** Return the answer to a form, or show why there is none. */
async function read(id, body, signal) {
  showMessages(id, [{ level: "note", text: "Reading…" }]);
  const { answer, error } = await outcomeOf(fetchJson(`v1/imports/${UPLOADS[id].route}`, { body, signal }));
  showMessages(id, error ? inForm(id, errorsOf(error)) : []);
  return answer;
}

async function upload(id, body, signal) {
  const answer = await read(id, body, signal);
  if (!answer) return;
  const { problem, guess } = await UPLOADS[id].adopt(answer, signal);
  replaceProblem(problem);
  const notes = guess ? [{ level: "note", text: `${GUESS_NOTE} ${guess}.` }] : [];
  showMessages(id, [...inForm(id, warningsOf(answer.warnings)), ...notes]);
}

// What such a message proposes is a change of the upload, not of the problem.
const inForm = (id, messages) =>
  messages.map(({ level, text, pointer }) => ({ level, text, pointer: pointer && `/${id}${pointer}` }));

/** List the chosen SBML file's parameters, any of which can be ticked as a control. */
async function offerControls(signal) {
  const [choices, chosen, [file]] = [byId("sbml-choices"), byId("sbml-controls"), byId("sbml-file").files];
  choices.replaceChildren();
  chosen.value = "";
  if (!file) return;
  const body = new FormData();
  body.append("sbml", file);
  const answer = await read("sbml", body, signal);
  const labels = new Map(Object.entries(answer?.labels ?? {}));
  const change = () =>
    (chosen.value = [...choices.querySelectorAll(":checked")].map((box) => box.value).join(", "));
  // The totals of conserved amounts are no parameters of the file.
  for (const id of Object.keys(answer?.model.parameters ?? {}).filter((each) => !each.startsWith("total_"))) {
    const box = element("input", { type: "checkbox", value: id, change });
    choices.append(element("label", {}, box, labels.has(id) ? `${id} (${labels.get(id)})` : id));
  }
}

async function withCommunity({ model, ensemble }, signal) {
  const shapeOf = (each) => fingerprint([each?.names, [each?.controls ?? []].flat().map((one) => one?.name)]);
  const fit = { model, ...(ensemble && { ensemble }) };
  if (shapeOf(model) === shapeOf(fieldAt("/model"))) {
    return { problem: { ...without(currentProblem(), ["ensemble"]), ...fit } };
  }
  const { move, guess } = await firstMove(model, undefined, signal);
  return { problem: { ...fit, ...move }, guess };
}

async function withSbmlModel({ model, start }, signal) {
  const { move, guess } = await firstMove(model, start, signal);
  return { problem: { model, ...move }, guess };
}

/** A curve sets its own ends and its duration. */
function withCurve({ method }) {
  const rest = without(currentProblem(), ["start", "target", "duration", "arrival", "limits"]);
  const start = without(fieldAt("/start") ?? {}, ["control"]);
  return { problem: { ...rest, ...(Object.keys(start).length && { start }), method } };
}
