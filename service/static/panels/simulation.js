// Queue a simulation or a design, watch it, cancel it.
// Its outcome shows only beside the problem that it is for.

import { Latest, fetchJson, outcomeOf, pause } from "../core/api.js";
import { keepDesign, ownWarnings } from "../core/designed.js";
import { byId } from "../core/dom.js";
import { arrivalOf } from "../core/model.js";
import {
  applyPatch,
  currentProblem,
  fieldAt,
  fingerprint,
  onChange,
  replaceProblem,
  without,
} from "../core/problem.js";
import { count, figure } from "../core/quantities.js";
import { requestFor } from "../core/requests.js";
import { errorsOf, showMessages, warningsOf } from "../editor/messages.js";
import { Plot } from "../plots/plot.js";
import { drawProgress } from "../plots/simulation.js";
import { USUAL_CAP } from "./contenders.js";
import { hideOutcome, showCheck, showOutcome } from "./outcome.js";

const POLL_SECONDS = 0.4;
const RETRY_MS = 2000;
const PASSING_FAULTS = ["unreachable", "queue_unavailable"];
// Multiples of the cap, at which the curve of cost against risk is drawn.
const CAP_FACTORS = [10, 3, 1, 0.3, 0.1];
const GREATEST_CAP = 0.5;
const STATUS = {
  queued: "Waiting for a worker…",
  running: "Running…",
  succeeded: "Done.",
  failed: "Failed.",
  cancelled: "Cancelled.",
};

const watching = new Latest();
const progressPlot = new Plot("progress-plot");
/**
 * The last job: its `problem`, `route` and `request`, the `job` once accepted, and an `error` if it was
 * refused.
 */
let run = null;
let shownResult = null;
let shownSightings = null;

const hasEnded = (job) => !["queued", "running"].includes(job.status);
const isUnderWay = () => Boolean(run) && !run.error && !(run.job && hasEnded(run.job));

export function startSimulation() {
  byId("simulation-form").addEventListener("submit", (event) => {
    event.preventDefault();
    if (!isUnderWay()) watch("simulations");
  });
  byId("queue-design").addEventListener("click", queueDesign);
  byId("trade").addEventListener("click", sweepCap);
  byId("cancel").addEventListener("click", cancel);
  byId("see-design").addEventListener("click", () => byId("design").focus());
  byId("restore").addEventListener("click", () => {
    const output = currentProblem()?.output;
    replaceProblem({ ...run.problem, ...(output && { output }) });
    byId("simulate").focus();
  });
  onChange(show);
}

function queueDesign() {
  byId("simulation").scrollIntoView({ block: "nearest" });
  if (isUnderWay()) return;
  if (fieldAt("/method/kind") !== "stochastic") {
    const needsCap = currentProblem().ensemble || arrivalOf(currentProblem()) !== "relax";
    applyPatch({ method: needsCap ? { kind: "stochastic", max_failure: USUAL_CAP } : "stochastic" });
  }
  watch("designs");
}

function sweepCap() {
  if (isUnderWay()) return;
  const caps = CAP_FACTORS.map((factor) => Number((factor * fieldAt("/method/max_failure")).toPrecision(2)));
  applyPatch({ sweep: { field: "method.max_failure", values: caps.filter((cap) => cap <= GREATEST_CAP) } });
  watch("simulations");
}

function watch(route) {
  const problem = without(currentProblem(), ["output"]);
  const request = requestFor[route](problem);
  run = { problem, route, request, fingerprint: fingerprint(problem), sightings: [] };
  show();
  watching.start(async (signal) => {
    note(await outcomeOf(fetchJson(`v1/${route}`, { body: request, signal })));
    while (isUnderWay()) {
      const sighting = await outcomeOf(fetchJson(`v1/jobs/${run.job.id}?wait=${POLL_SECONDS}`, { signal }));
      // A job outlives a restart of the service, so the watch does too.
      run.isOutOfTouch = PASSING_FAULTS.includes(sighting.error?.code);
      note(run.isOutOfTouch ? {} : sighting);
      if (run.isOutOfTouch) await pause(RETRY_MS);
      signal.throwIfAborted();
    }
  });
}

async function cancel() {
  const cancelled = run;
  const { answer, error } = await outcomeOf(fetchJson(`v1/jobs/${run.job.id}`, { method: "DELETE" }));
  if (run !== cancelled || !isUnderWay()) return;
  if (answer) watching.stop();
  run.cancelError = error;
  note({ answer });
}

function note({ answer, error }) {
  Object.assign(run, { job: answer ?? run.job, error });
  if (run.route === "designs" && answer) noteDesign(answer);
  show();
}

function noteDesign(job) {
  const { progress, result } = job;
  const seen = result ? { ...result.check, mean_cost: result.protocol.mean_cost } : job.estimate;
  // The check's own estimates have no round, and are of rival protocols too.
  const isNew = result
    ? run.sightings.length
    : seen?.round != null && seen.round !== run.sightings.at(-1)?.round;
  if (isNew) run.sightings = [...run.sightings, { ...seen, progress }];
  if (result) keepDesign(run.problem, job);
}

function show() {
  if (!run) return;
  const isCurrent =
    Boolean(currentProblem()) && run.fingerprint === fingerprint(without(currentProblem(), ["output"]));
  const [error, result] = [run.error ?? run.job?.error, run.job?.result];
  showProgress(isCurrent);
  byId("earlier").hidden = isCurrent || !(result || isUnderWay());

  const warnings = warningsOf(ownWarnings(result?.warnings ?? []));
  const messages = !isCurrent ? [] : error ? failureMessages(error) : warnings;
  showMessages("simulation", isUnderWay() && run.cancelError ? errorsOf(run.cancelError) : messages);
  const wanted = isCurrent ? result : null;
  if (!wanted) hideOutcome();
  else if (wanted !== shownResult) (run.route === "designs" ? showCheck : showOutcome)(run.request, wanted);
  shownResult = wanted;
  byId("see-design").hidden = !(wanted && run.route === "designs");

  const sightings = isCurrent && run.sightings.length ? run.sightings : null;
  if (!sightings) progressPlot.hide();
  else if (sightings !== shownSightings) drawProgress(progressPlot, sightings);
  shownSightings = sightings;
}

const failureMessages = (error) =>
  error.code === "cancelled" ? [{ level: "note", text: error.detail }] : errorsOf(error);

function showProgress(isCurrent) {
  const { job } = run;
  const isRunning = isUnderWay();
  if (!isRunning && document.activeElement === byId("cancel")) byId("simulate").focus();
  for (const id of ["simulate", "queue-design", "trade"]) byId(id).setAttribute("aria-disabled", isRunning);
  byId("cancel").hidden = byId("progress").hidden = !(isRunning && job);
  byId("progress").value = job?.progress ?? 0;

  const status = isRunning || isCurrent ? statusText() : "";
  // Writing the same text again would have a screen reader repeat it.
  if (byId("job-status").textContent !== status) byId("job-status").textContent = status;
  byId("job-estimate").textContent =
    isRunning && job ? progressText(job, isCurrent && !run.request.sweep && run.route !== "designs") : "";
}

function statusText() {
  if (run.error) return "";
  if (run.isOutOfTouch && isUnderWay()) return "The service does not answer. Trying again…";
  if (!run.job) return "Submitting…";
  return run.job.cached ? "Done, from the cache." : STATUS[run.job.status];
}

function progressText({ progress, seconds_left: seconds, estimate }, showsEstimate) {
  const parts = [`${Math.floor(100 * progress)}%`];
  if (seconds !== null) {
    const time = seconds < 90 ? `${Math.ceil(seconds)} s` : `${count(Math.round(seconds / 60))} min`;
    parts.push(`about ${time} left`);
  }
  if (typeof estimate?.round === "number") parts.push(`round ${estimate.round + 1}`);
  if (showsEstimate && estimate?.failure_interval) {
    parts.push(
      `failure probability so far: ${estimate.failure_interval.map((end) => figure(end, 4)).join(" to ")}`,
    );
  }
  return parts.join(" · ");
}
