// Solve the problem after each edit, and show its costs, protocol, path and branch.

import { Latest, fetchJson, outcomeOf, pause } from "../core/api.js";
import { byId, element } from "../core/dom.js";
import { onChangeOf } from "../core/problem.js";
import { requestFor } from "../core/requests.js";
import { errorsOf, showMessages, warningsOf } from "../editor/messages.js";
import { drawBranches } from "../plots/branch.js";
import { highlight, mostMoved, offerCoordinates, onHighlight } from "../plots/coordinates.js";
import { Plot } from "../plots/plot.js";
import { drawControl, drawPath } from "../plots/protocol.js";
import { surveyBranches } from "./branches.js";
import { contender, costTiles, rivalsOf, solveRival } from "./contenders.js";

const TYPING_PAUSE_MS = 200;
// The other methods get this long to answer before the chosen one is drawn without them.
const RIVALS_PAUSE_MS = 150;
const NOTHING = "Nothing to draw. The message above says why.";
const PASSING_FAULTS = ["unreachable", "unauthorized", "time_limit"];

const solving = new Latest();
const plots = {
  control: new Plot("protocol-plot", highlight),
  path: new Plot("path-plot", highlight),
  branch: new Plot("branch-plot", highlight),
};
// How to draw again what is up to date. It is emptied at each edit, so nothing older can come back.
let current = {};

export function startDesign() {
  onChangeOf(requestFor.protocols, (request, origin) => {
    const isTyped = origin !== "elsewhere";
    // While the user types, the messages stay until the next ones come, so that the form does not jump.
    if (!isTyped) showMessages("design", []);
    update(request, isTyped ? TYPING_PAUSE_MS : 0);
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
  const { answer, error } = await outcomeOf(fetchJson("v1/protocols", { body: request, signal }));
  if (answer) {
    showMessages("design", warningsOf(answer.warnings));
    offerCoordinates(answer.names, mostMoved(answer.control));
    await Promise.all([compare(request, answer, signal), showBranches(request, answer, signal)]);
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

async function compare(request, answer, signal) {
  const contenders = [contender(answer.method, { answer }), ...rivalsOf(request, answer)];
  const draw = () => {
    signal.throwIfAborted();
    showCosts(costTiles(contenders));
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
  if (!answer) offerCoordinates(survey.names, mostMoved(survey.branches[0].control));
  show("branch", () => drawBranches(plots.branch, request, survey, answer));
}

function showNoProtocol(messages, reason) {
  showMessages("design", messages);
  showCosts([]);
  offerCoordinates([], 0);
  plots.control.clear(reason);
  plots.path.clear(reason);
}

function showCosts(tiles) {
  byId("costs").replaceChildren(...tiles);
  byId("costs").dataset.state = "current";
}

function show(name, draw) {
  current[name] = draw;
  draw();
}
