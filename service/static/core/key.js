// The API key, asked for when the service first refuses a request without one.

import { byId } from "./dom.js";
import { recall, remember } from "./memory.js";

let asking = null;

export const storedKey = () => recall("key");

/** Resolve to whether the user gave a key. Requests refused at the same time share one dialog. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    const [dialog, input] = [byId("key-dialog"), byId("key")];
    byId("key-refused").hidden = !storedKey();
    dialog.returnValue = "";
    dialog.onclose = () => {
      const isGiven = dialog.returnValue === "use";
      if (isGiven) remember("key", input.value.trim());
      input.value = "";
      asking = null;
      resolve(isGiven);
    };
    dialog.showModal();
  });
  return asking;
}
