// A move to begin with, for a model that has just been uploaded.

import { fetchJson, outcomeOf } from "../core/api.js";

const RELAXATION_TIMES = 5;
const SAMPLES = 100;

/**
 * Return the `move`, as fields of a problem, and the `guess` in words. The cost is effort, which always has a
 * least.
 */
export async function firstMove(model, start, signal) {
  if (start) return fromInitialValues(model, start, signal);
  const move = {
    cost: "effort",
    target: { control: 0.01 },
    duration: 10,
    arrival: model.controls ? "near" : "exact",
    noise: { kind: "demographic", diffusion: 0.001 },
    output: { sample_rate: 10, format: "csv" },
  };
  return { move, guess: model.controls ? "a little of each control" : "a small inflow of each species" };
}

/**
 * Aim for another stable state under the same controls if there is one, and else raise the controls a little.
 */
async function fromInitialValues(model, start, signal) {
  const ask = async (route, body) =>
    (await outcomeOf(fetchJson(route, { body: { model, ...body }, signal }))).answer;
  const [branch, found] = await Promise.all([
    ask("v1/branches", { start, target: { control: start.control } }),
    ask("v1/equilibria", start),
  ]);
  const rest = branch?.state[0] ?? start.state;
  const distance = ({ state }) => Math.hypot(...state.map((value, index) => value - rest[index]));
  const other = branch && found?.equilibria.find((each) => distance(each) > 1e-3 * Math.hypot(...rest));
  const slowest = Math.max(branch?.leading_eigenvalue[0] ?? -1, other?.leading_eigenvalue ?? -Infinity);
  const duration = Number((RELAXATION_TIMES / -slowest).toPrecision(1));
  const raised = start.control.map((value) => (value ? Number((1.1 * value).toPrecision(3)) : 0.01));
  const move = {
    cost: "effort",
    start: { control: start.control, state: rest },
    target: other ? { control: start.control, state: other.state } : { control: raised },
    duration,
    arrival: "near",
    // A rate constant or a concentration that starts at 0 or above is not to go below.
    ...(model.controls && start.control.every((value) => value >= 0) && { limits: { lower: 0 } }),
    output: { sample_rate: Number((SAMPLES / duration).toPrecision(1)), format: "csv" },
  };
  return { move, guess: other ? "a switch to another stable state" : "a small rise of each control" };
}
