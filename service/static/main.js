// Start each part of the page. They talk to one another only through the problem (core/problem.js).

import { fetchJson } from "./core/api.js";
import { byId, message } from "./core/dom.js";
import { startExamples } from "./editor/examples.js";
import { startForm } from "./editor/form.js";
import { startJsonEditor } from "./editor/json-editor.js";
import { Reference } from "./editor/reference.js";
import { startUpload } from "./editor/upload.js";
import { startCode } from "./panels/code.js";
import { startProtocol } from "./panels/protocol.js";
import { startSimulation } from "./panels/simulation.js";
import { startWaveform } from "./panels/waveform.js";

try {
  const [openapi, examples] = await Promise.all(
    ["openapi.json", "static/examples.json"].map((path) => fetchJson(path)),
  );
  const reference = new Reference(openapi);
  document.querySelector("main").hidden = false;
  startForm(reference);
  startJsonEditor();
  startUpload(reference);
  startProtocol();
  startSimulation();
  startWaveform();
  startCode(reference);
  startExamples(examples);
} catch (error) {
  byId("page-messages").append(message("error", `The workbench could not start. ${error.message}`));
  throw error;
}
