// The last protocol that the queue designed.
// It stands for the problem's protocol while that problem is unchanged.

import { currentProblem, fingerprint, replaceProblem, without } from "./problem.js";

const IMMATERIAL = ["output", "sweep", "estimator", "trials", "seed", "time_step", "work_samples"];
let last = null;

const keyOf = (problem) => fingerprint(without(problem, IMMATERIAL));

/** Return the `id` and the `result` of the job that designed this problem's protocol, or null. */
export const designFor = (problem) => (last && problem && last.key === keyOf(problem) ? last : null);

export function keepDesign(problem, { id, result }) {
  last = { key: keyOf(problem), id, result };
  if (designFor(currentProblem())) replaceProblem(currentProblem(), "design");
}

/** Drop the warning that a given curve crosses a fold, where that curve is a design which was meant to. */
export const ownWarnings = (warnings) =>
  warnings.filter(({ code }) => code !== "fold_crossed" || !designFor(currentProblem()));

/** Return the problem with any designed protocol as a given curve, which is how other routes can play it. */
export function withDesignedCurve(problem) {
  const protocol = designFor(problem)?.result.protocol;
  if (!protocol) return problem;
  const { time, control, target } = protocol;
  return {
    ...without(problem, ["arrival", "samples"]),
    target: { control: target.control, state: target.state },
    method: { kind: "given", time, control },
  };
}
