// The methods that the chosen one is set beside.

import { fetchJson, outcomeOf } from "../core/api.js";
import { arrivalOf, controlNamesOf, hasNoise } from "../core/model.js";
import { fieldAt, isObject, without } from "../core/problem.js";
import { optionLabel } from "../editor/wording.js";

export const USUAL_CAP = 0.01;
const LEAST_CAP = 1e-9;

export const contender = (kind, more) => ({ kind, title: optionLabel(kind), ...more });

/** Return the other methods for the move that `answer` makes, each with the `request` that runs it. */
export function rivalsOf(request, answer, hasEnsemble) {
  const ends = endsOf(answer);
  const move = { ...request, ...ends };
  // The ramp and the paper's iteration cannot arrive on time, so they run free, and say so.
  const free = without(move, ["limits", "arrival"]);
  const hasLimits = Object.values(move.limits ?? {}).some((bound) => bound !== null);
  const arrival = arrivalOf(move);
  const waived = [hasLimits && "the limits", arrival !== "relax" && `${arrival} arrival`].filter(Boolean);
  const steps = isObject(move.method) && answer.steps.length ? without(move.method, ["formula"]) : {};
  const suitsThePaper = answer.method !== "stochastic" && !controlNamesOf(request);
  const rivals = [
    optimalRival(move, answer),
    (hasNoise(request) || hasEnsemble) && stochasticRival(move, ends, answer, hasEnsemble),
    suitsThePaper &&
      contender("iterative", { request: { ...free, method: { ...steps, kind: "iterative" } }, waived }),
    contender("ramp", { request: { ...free, method: "ramp" }, waived }),
  ];
  return rivals.filter((rival) => rival && rival.kind !== answer.method);
}

/**
 * Return a queued design and its rivals, each with what the design's check found for it as its `baseline`.
 */
export function contendersOfDesign(request, { protocol, check, cap_held: isCapHeld, ...others }) {
  const design = contender(protocol.method, {
    answer: protocol,
    baseline: { ...check, mean_cost: protocol.mean_cost },
    missesCap: isCapHeld === false,
    ...(check.members && { title: `Stochastic, over ${check.members.length} members` }),
  });
  const rivals = rivalsOf(request, protocol, false).map((rival) => {
    const baseline = rival.kind === "ramp" ? others.ramp : others.noise_free;
    if (!baseline || baseline.error) return rival;
    const isRetargeted = rival.kind !== "ramp" && baseline.arrival && baseline.arrival !== arrivalOf(request);
    const arrival = isRetargeted && { arrival: baseline.arrival };
    return { ...rival, baseline, request: { ...rival.request, ...arrival } };
  });
  return [design, ...rivals];
}

export async function solveRival(rival, signal) {
  if (rival.error) return rival;
  return { ...rival, ...(await outcomeOf(fetchJson("v1/protocols", { body: rival.request, signal }))) };
}

/** Return the fields that tell a noise-free method where this protocol leads: it may have crossed a fold. */
function endsOf({ method, start, target, time }) {
  const end = ({ control, state }) => ({ control, state });
  if (method === "given") return { start: end(start), target: end(target), duration: time.at(-1) };
  return method === "stochastic" ? { target: end(target) } : {};
}

function optimalRival(move, answer) {
  // Without noise there is no risk to cap, and unless it must arrive, the least effort or dose is none.
  const isIdle = arrivalOf(move) === "relax" && ["effort", "dose"].includes(fieldAt("/cost/kind", move));
  const arrival = answer.method === "stochastic" && isIdle && { arrival: "near" };
  return contender("optimal", { request: { ...move, method: "optimal", ...arrival } });
}

/** Return the optimum under noise, with the `patch` of the problem that chooses it. */
function stochasticRival(move, ends, answer, hasEnsemble) {
  // Where doing nothing fails, it would still be the cheapest. A cap on the risk then stands for the arrival.
  const isCrossing = answer.ramp_failure_probability >= 0.5;
  const needsCap = isCrossing || hasEnsemble || (answer.mean_cost === null && arrivalOf(move) !== "relax");
  const cap = Math.max(LEAST_CAP, Math.min(USUAL_CAP, answer.failure_probability ?? USUAL_CAP));
  const patch = {
    ...ends,
    method: needsCap ? { kind: "stochastic", max_failure: Number(cap.toPrecision(2)) } : "stochastic",
    ...(isCrossing && { arrival: "relax" }),
  };
  const error = hasEnsemble ? { code: "needs_queue" } : undefined;
  return contender("stochastic", { request: { ...move, ...patch }, patch, error, hasEnsemble });
}
