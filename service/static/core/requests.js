// The part of the page's document that each route takes.
// Fields are left out by name, never picked, so that a misspelt one reaches the service and is refused.

import { withDesignedCurve } from "./designed.js";
import { without } from "./problem.js";

const QUEUED_FIELDS = ["estimator", "trials", "seed", "time_step", "work_samples", "ensemble", "sweep"];
// A sweep of one of these asks for a new protocol at each value.
const SHAPES_THE_PROTOCOL = /^(method|duration|cost|limits|start|target|arrival)\b/;

export const requestFor = {
  protocols: (problem) => without(problem, [...QUEUED_FIELDS, "output"]),
  simulations: (problem) =>
    without(SHAPES_THE_PROTOCOL.test(problem.sweep?.field) ? problem : withDesignedCurve(problem), [
      "output",
    ]),
  designs: (problem) => without(problem, ["output", "sweep"]),
  waveforms: (problem) => ({
    ...without(withDesignedCurve(problem), QUEUED_FIELDS),
    output: problem.output ?? {},
  }),
};

export function waveformFileName(request) {
  const format = request.output.format;
  return `waveform.${["csv", "npy", "mat"].includes(format) ? format : "json"}`;
}
