// The part of the page's document that each route takes.
// Fields are left out by name, never picked, so that a misspelt one reaches the service and is refused.

const SIMULATION_FIELDS = [
  "noise",
  "absorbing",
  "require_basin",
  "window",
  "initial",
  "estimator",
  "trials",
  "seed",
  "time_step",
  "sweep",
];

export function without(document, names) {
  return Object.fromEntries(Object.entries(document).filter(([name]) => !names.includes(name)));
}

export const requestFor = {
  protocols: (problem) => without(problem, [...SIMULATION_FIELDS, "output"]),
  simulations: (problem) => without(problem, ["output"]),
  waveforms: (problem) => ({ ...without(problem, SIMULATION_FIELDS), output: problem.output ?? {} }),
};

export function waveformFileName(request) {
  const format = request.output.format;
  return `waveform.${["csv", "npy", "mat"].includes(format) ? format : "json"}`;
}
