// Follow the stable branch through the move and on past both of its ends, to find where it folds.

import { fetchJson, outcomeOf } from "../core/api.js";
import { controlNamesOf, hasEnergy } from "../core/model.js";
import { entryOf } from "../core/problem.js";
import { mostMoved } from "../plots/coordinates.js";

// In lengths of the move: how far to look for a branch's end, and how much to keep where there is none.
const REACH = 4;
const MARGIN = 0.4;
const COLUMNS = ["control", "state", "leading_eigenvalue"];

const rowOf = (branch, at) => ({ control: branch.control.at(at), state: branch.state.at(at) });
const minus = (first, second) => first.map((value, index) => value - second[index]);

/**
 * Return `{names, controlNames, start, branches}`: the start's branch, and the target's if that is another.
 */
export async function surveyBranches(request, answer, signal) {
  const follow = (start, target) =>
    fetchJson("v1/branches", { body: { model: request.model, start, target }, signal });
  const end = ({ control, state }) => ({ control, state });
  const own = await follow(
    answer ? end(answer.start) : request.start,
    request.target ?? (answer && { control: answer.target.control }),
  );
  const start = rowOf(own, 0);
  const direction = directionOf(own, answer);
  const extend = async (from, sign) => {
    const step = direction.map((change) => sign * change);
    const reach = controlNamesOf(request) ? Math.min(REACH, room(request, own, from.control, step)) : REACH;
    if (reach <= 0) return null;
    const control = from.control.map((value, index) => value + reach * step[index]);
    const { answer: side } = await outcomeOf(follow(from, { control }));
    // An energy has no boundary but where its formula overflows, which is no news so far from the move.
    const hasEnd = side?.limit && !(side.limit.kind === "boundary" && hasEnergy(request));
    const margin = own.control.length > 1 ? MARGIN : 1;
    return side && (hasEnd ? side : trimmed(side, step, margin));
  };
  const through = async (first, middle, last) =>
    joined(...(await Promise.all([extend(first, -1), middle, last && extend(last, 1)])));

  const branches = [through(start, own, own.limit ? null : rowOf(own, -1))];
  const isElsewhere = own.limit || own.warnings.some(({ code }) => code === "target_off_branch");
  if (answer && isElsewhere) branches.push(through(end(answer.target), null, end(answer.target)));
  const followed = (await Promise.all(branches)).filter((branch) => branch.control.length);
  return { names: own.names, controlNames: own.control_names, start, branches: followed };
}

/** Return the control's change, or where it ends as it began, its furthest excursion. */
function directionOf(own, answer) {
  const start = own.control[0];
  const change = minus(answer ? answer.target.control : own.control.at(-1), start);
  if (!answer) return change;
  const along = mostMoved(answer.control);
  const size = (row) => Math.abs(row[along] - start[along]);
  const excursion = minus(
    answer.control.reduce((far, row) => (size(row) > size(far) ? row : far)),
    start,
  );
  return Math.hypot(...change) > 1e-3 * Math.hypot(...excursion) ? change : excursion;
}

/**
 * Return how many steps stay just within the limits: a dose below 0, or a well with no walls, means nothing.
 */
function room({ limits }, { control_names: names }, control, step) {
  const steps = step.map((change, index) => {
    const limit = entryOf(limits?.[change > 0 ? "upper" : "lower"], names, index);
    return change && typeof limit === "number" ? (limit - control[index]) / change : Infinity;
  });
  return 0.95 * Math.min(...steps);
}

function trimmed(side, step, steps) {
  const along = mostMoved(side.control);
  const distance = (row) => Math.abs(row[along] - side.control[0][along]);
  const margin = steps * Math.abs(step[along]);
  const rows = side.control.filter((row) => distance(row) <= margin).length + 1;
  return Object.fromEntries(COLUMNS.map((name) => [name, side[name].slice(0, rows)]));
}

function joined(before, middle, after) {
  const whole = (name) => [
    ...(before?.[name].toReversed() ?? []),
    ...(middle?.[name] ?? []),
    ...(after?.[name] ?? []),
  ];
  const limits = [before, middle, after].map((part) => part?.limit).filter(Boolean);
  return { ...Object.fromEntries(COLUMNS.map((name) => [name, whole(name)])), limits };
}
