// Solve the problem after each edit, and show its costs, protocol, path and branch.

import { Latest, fetchJson, outcomeOf, pause } from "../core/api.js";
import { byId, element } from "../core/dom.js";
import { designFor } from "../core/designed.js";
import { isTrap } from "../core/model.js";
import { currentProblem, fieldAt, onChangeOf } from "../core/problem.js";
import { unitsOf } from "../core/quantities.js";
import { requestFor } from "../core/requests.js";
import { errorsOf, showMessages, warningsOf } from "../editor/messages.js";
import { drawBranches } from "../plots/branch.js";
import { highlight, mostMoved, offerControls, offerCoordinates, onHighlight } from "../plots/coordinates.js";
import { Plot } from "../plots/plot.js";
import { drawControl, drawPath } from "../plots/protocol.js";
import { surveyBranches } from "./branches.js";
import { contender, contendersOfDesign, rivalsOf, solveRival } from "./contenders.js";
import { costTiles, isToldByTiles } from "./cost-tiles.js";

const TYPING_PAUSE_MS = 200;
// The other methods get this long to answer before the chosen one is drawn without them.
const RIVALS_PAUSE_MS = 150;
const NOTHING = "Nothing to draw. The message above says why.";
const UNDESIGNED = "The protocol is drawn here once it is designed.";
const PASSING_FAULTS = ["unreachable", "unauthorized", "time_limit", "busy", "solver_crashed"];

const solving = new Latest();
const plots = {
  control: new Plot("protocol-plot", highlight),
  path: new Plot("path-plot", highlight),
  branch: new Plot("branch-plot", highlight),
};
// How to draw again what is up to date. It is emptied at each edit, so nothing older can come back.
let current = {};

export function startProtocol() {
  const partOf = (problem) => ({
    request: requestFor.protocols(problem),
    hasEnsemble: Boolean(problem.ensemble),
    design: designFor(problem)?.id,
  });
  onChangeOf(partOf, (part, origin) => {
    const isTyped = ["form", "json"].includes(origin);
    // While the user types, the messages stay until the next ones come, so that the form does not jump.
    if (!isTyped) showMessages("design", []);
    update(part?.request, isTyped ? TYPING_PAUSE_MS : 0);
  });
  onHighlight(() => Object.values(current).forEach((draw) => draw()));
}

function update(request, delay) {
  current = {};
  for (const plot of Object.values(plots)) plot.markStale();
  byId("costs").dataset.state = "stale";
  solving.start(async (signal) => {
    await pause(delay);
    signal.throwIfAborted();
    if (request) return solve(request, signal);
    showNoProtocol([], "The JSON is not valid.");
    plots.branch.clear("The JSON is not valid.");
  });
}

async function solve(request, signal) {
  const [design, hasEnsemble] = [designFor(currentProblem())?.result, Boolean(currentProblem().ensemble)];
  const { answer, error } = design
    ? { answer: design.protocol }
    : await solveAtOnce(request, hasEnsemble, signal);
  // Only a protocol that comes at once can be swept over its cap.
  byId("trade").hidden = !answer || Boolean(design) || !fieldAt("/method/max_failure", request);
  if (answer) {
    showMessages("design", warningsOf(answer.warnings.filter((each) => !isToldByTiles(each))));
    const isNamed = answer.control_names.join() !== answer.names.join();
    offerCoordinates(
      answer.names,
      mostMoved(isNamed ? [answer.start.state, answer.target.state] : answer.control),
    );
    offerControls(isNamed ? answer.control_names : [], mostMoved(answer.control));
    const contenders = design
      ? contendersOfDesign(request, design)
      : [contender(answer.method, { answer }), ...rivalsOf(request, answer, hasEnsemble)];
    await Promise.all([compare(request, contenders, signal), showBranches(request, answer, signal)]);
  } else if (error.code === "needs_queue") {
    showNoProtocol([], UNDESIGNED);
    showCosts(costTiles([contender("stochastic", { error, hasEnsemble })]));
    plots.branch.clear(UNDESIGNED);
  } else if (PASSING_FAULTS.includes(error.code)) {
    showNoProtocol(errorsOf(error), NOTHING);
    plots.branch.clear(NOTHING);
    byId("costs").append(element("button", { click: () => update(request, 0) }, "Try again"));
  } else {
    showNoProtocol(errorsOf(error), NOTHING);
    // The branch may still be there, and its fold may be the very reason.
    await showBranches(request, null, signal);
  }
}

function solveAtOnce(request, hasEnsemble, signal) {
  // The route for protocols knows no ensemble, and would design for the model alone.
  if (hasEnsemble && fieldAt("/method/kind", request) === "stochastic")
    return { error: { code: "needs_queue" } };
  return outcomeOf(fetchJson("v1/protocols", { body: request, signal }));
}

async function compare(request, contenders, signal) {
  const draw = () => {
    signal.throwIfAborted();
    showCosts(costTiles(contenders, isTrap(request) && unitsOf(request).work));
    makeRoomForDensity(Boolean(contenders[0].answer.density));
    show("protocol", () => {
      drawControl(plots.control, request, contenders);
      drawPath(plots.path, request, contenders);
    });
  };
  const rivals = Promise.all(
    contenders
      .slice(1)
      .map(async (rival, index) => (contenders[index + 1] = await solveRival(rival, signal))),
  );
  if (!(await Promise.race([rivals, pause(RIVALS_PAUSE_MS)]))) draw();
  await rivals;
  draw();
}

async function showBranches(request, answer, signal) {
  const { answer: survey, error } = await outcomeOf(surveyBranches(request, answer, signal));
  if (error) return plots.branch.clear(answer ? error.detail : NOTHING);
  if (!answer) offerCoordinates(survey.names, mostMoved(survey.branches[0].state));
  show("branch", () => drawBranches(plots.branch, request, survey, answer));
}

function showNoProtocol(messages, reason) {
  showMessages("design", messages);
  showCosts([]);
  offerCoordinates([], 0);
  offerControls([], 0);
  plots.control.clear(reason);
  plots.path.clear(reason);
  plots.path.caption = "The path";
  makeRoomForDensity(false);
}

function makeRoomForDensity(isDrawn) {
  byId("path-plot").parentElement.classList.toggle("has-density", isDrawn);
}

function showCosts(tiles) {
  byId("costs").replaceChildren(...tiles);
  byId("costs").dataset.state = "current";
}

function show(name, draw) {
  current[name] = draw;
  draw();
}
