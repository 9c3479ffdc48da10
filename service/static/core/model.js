// What a problem says of its model, before the service has been asked.

import { fieldAt } from "./problem.js";

export const isTrap = (problem) => fieldAt("/model/kind", problem) === "trap";

/** Return the names of the model's controls, or null if it has an added one for each coordinate. */
export function controlNamesOf(problem) {
  const controls = [fieldAt("/model/controls", problem) ?? []].flat();
  return controls.length ? controls.map((each) => String(each?.name ?? each)) : null;
}

export const hasEnergy = (problem) => isTrap(problem) || fieldAt("/model/kind", problem) === "potential";

export const hasNoise = (problem) => Boolean(problem.noise) || hasEnergy(problem);

export const arrivalOf = (problem) => fieldAt("/arrival/kind", problem) ?? "relax";
