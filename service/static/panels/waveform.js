// Download the protocol as samples, and say what they cost as played.

import { Latest, fetchFile, outcomeOf } from "../core/api.js";
import { ownWarnings } from "../core/designed.js";
import { byId, element } from "../core/dom.js";
import { currentProblem, onChangeOf } from "../core/problem.js";
import { costText, count } from "../core/quantities.js";
import { requestFor, waveformFileName } from "../core/requests.js";
import { errorsOf, showMessages, warningsOf } from "../editor/messages.js";

const UNITS = { control: "the control’s own units", volt: "volts", code: "integer codes" };

export function startWaveform() {
  const downloading = new Latest();
  byId("waveform-form").addEventListener("submit", (event) => {
    event.preventDefault();
    downloading.start((signal) => download(requestFor.waveforms(currentProblem()), signal));
  });
  // A file that arrived after an edit would be taken for the new problem's.
  onChangeOf(requestFor.waveforms, () => {
    downloading.stop();
    report("", []);
  });
}

async function download(request, signal) {
  report("Sampling…", []);
  const { answer, error } = await outcomeOf(fetchFile("v1/waveforms", { body: request, signal }));
  if (error) return report("", errorsOf(error));
  const link = element("a", { href: URL.createObjectURL(answer.blob), download: waveformFileName(request) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  report(summary(answer.headers), warningsOf(ownWarnings(JSON.parse(answer.headers.get("X-Warnings")))));
}

function summary(headers) {
  const number = (name) => (headers.has(name) ? Number(headers.get(name)) : null);
  const cost = (name) => costText(number(name), number(`${name}-KT`));
  const samples = `${count(number("X-Sample-Count"))} samples, in ${UNITS[headers.get("X-Unit")]}`;
  return `${samples}. Cost as played: ${cost("X-Cost")}; ideal: ${cost("X-Ideal-Cost")}.`;
}

function report(status, messages) {
  byId("waveform-status").textContent = status;
  showMessages("waveform", messages);
}
