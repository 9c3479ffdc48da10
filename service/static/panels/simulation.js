// Queue a simulation, watch it, cancel it. Its outcome shows only while the page holds the problem it is for.

import { Latest, fetchJson, outcomeOf, pause } from "../core/api.js";
import { byId } from "../core/dom.js";
import { currentProblem, fingerprint, onChange, replaceProblem } from "../core/problem.js";
import { count, figure } from "../core/quantities.js";
import { requestFor } from "../core/requests.js";
import { errorsOf, showMessages, warningsOf } from "../editor/messages.js";
import { hideOutcome, showOutcome } from "./outcome.js";

const POLL_SECONDS = 0.4;
const RETRY_MS = 2000;
const PASSING_FAULTS = ["unreachable", "queue_unavailable"];
const STATUS = {
  queued: "Waiting for a worker…",
  running: "Running…",
  succeeded: "Done.",
  failed: "Failed.",
  cancelled: "Cancelled.",
};

const watching = new Latest();
/** The last simulation: its `request`, its `job` once accepted, and an `error` if the service refused. */
let run = null;
let shownResult = null;

const hasEnded = (job) => !["queued", "running"].includes(job.status);
const isUnderWay = () => Boolean(run) && !run.error && !(run.job && hasEnded(run.job));

export function startSimulation() {
  byId("simulation-form").addEventListener("submit", (event) => {
    event.preventDefault();
    if (!isUnderWay()) watch(requestFor.simulations(currentProblem()));
  });
  byId("cancel").addEventListener("click", cancel);
  byId("restore").addEventListener("click", () => {
    const output = currentProblem()?.output;
    replaceProblem({ ...run.request, ...(output && { output }) });
    byId("simulate").focus();
  });
  onChange(show);
}

function watch(request) {
  run = { request, fingerprint: fingerprint(request) };
  show();
  watching.start(async (signal) => {
    note(await outcomeOf(fetchJson("v1/simulations", { body: request, signal })));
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
  show();
}

function show() {
  if (!run) return;
  const isCurrent =
    Boolean(currentProblem()) && run.fingerprint === fingerprint(requestFor.simulations(currentProblem()));
  const [error, result] = [run.error ?? run.job?.error, run.job?.result];
  showProgress(isCurrent);
  byId("earlier").hidden = isCurrent || !(result || isUnderWay());

  const messages = !isCurrent ? [] : error ? errorsOf(error) : warningsOf(result?.warnings ?? []);
  showMessages("simulation", isUnderWay() && run.cancelError ? errorsOf(run.cancelError) : messages);
  const wanted = isCurrent ? result : null;
  if (!wanted) hideOutcome();
  else if (wanted !== shownResult) showOutcome(run.request, wanted);
  shownResult = wanted;
}

function showProgress(isCurrent) {
  const { job } = run;
  const isRunning = isUnderWay();
  if (!isRunning && document.activeElement === byId("cancel")) byId("simulate").focus();
  byId("simulate").setAttribute("aria-disabled", isRunning);
  byId("cancel").hidden = byId("progress").hidden = !(isRunning && job);
  byId("progress").value = job?.progress ?? 0;

  const status = isRunning || isCurrent ? statusText() : "";
  // Writing the same text again would have a screen reader repeat it.
  if (byId("job-status").textContent !== status) byId("job-status").textContent = status;
  byId("job-estimate").textContent =
    isRunning && job ? progressText(job, isCurrent && !run.request.sweep) : "";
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
  if (showsEstimate && estimate?.failure_interval) {
    parts.push(
      `failure probability so far: ${estimate.failure_interval.map((end) => figure(end, 4)).join(" to ")}`,
    );
  }
  return parts.join(" · ");
}
