// Calls to the public API. Paths are relative, so the page also works behind a proxy's prefix.

import { askForKey, storedKey } from "./key.js";

const MOST_TRIES_WHEN_BUSY = 4;

/** A refusal, with the service's problem document. */
class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/**
 * Return the response to a request, asking the user for a key until the service accepts one. It waits out
 * `busy`.
 */
async function send(path, { method, body, signal } = {}) {
  const isJson = body !== undefined && !(body instanceof FormData);
  for (let busy = 0; ;) {
    const key = storedKey();
    const response = await reach(signal, () =>
      fetch(path, {
        method: method ?? (body === undefined ? "GET" : "POST"),
        headers: { ...(isJson && { "Content-Type": "application/json" }), ...(key && bearer(key)) },
        body: isJson ? JSON.stringify(body) : body,
        signal,
      }),
    );
    if (response.ok) return response;
    const problem = await problemOf(response);
    if (problem.code === "busy" && ++busy < MOST_TRIES_WHEN_BUSY) {
      await pause(1000 * (Number(response.headers.get("Retry-After")) || 1));
      signal?.throwIfAborted();
      continue;
    }
    const hasNewKey = response.status === 401 && (key !== storedKey() || (await askForKey()));
    signal?.throwIfAborted();
    if (!hasNewKey) throw new Refusal(problem);
  }
}

export async function fetchJson(path, options = {}) {
  const response = await send(path, options);
  return reach(options.signal, () => response.json());
}

export async function fetchFile(path, options = {}) {
  const response = await send(path, options);
  return { headers: response.headers, blob: await reach(options.signal, () => response.blob()) };
}

/** Turn a promise into one for `{answer}`, or for `{error}` with the problem document. */
export async function outcomeOf(promise) {
  try {
    return { answer: await promise };
  } catch (error) {
    if (error instanceof Refusal) return { error: error.problem };
    throw error;
  }
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Work of which only the latest counts: starting it again, or stopping it, aborts what is under way. */
export class Latest {
  #controller = new AbortController();

  stop() {
    this.#controller.abort();
  }

  /** Run `work(signal)`, which must pass the signal to its requests, and check it after any other wait. */
  async start(work) {
    this.stop();
    const { signal } = (this.#controller = new AbortController());
    try {
      await work(signal);
    } catch (error) {
      if (error !== signal.reason) throw error;
    }
  }
}

async function reach(signal, transfer) {
  try {
    return await transfer();
  } catch {
    throw new Refusal({
      code: "unreachable",
      detail: "The service does not answer. Check that it is running.",
    });
  } finally {
    signal?.throwIfAborted();
  }
}

async function problemOf(response) {
  const problem = await response.json().catch(() => null);
  if (typeof problem?.detail === "string") return problem;
  return {
    code: "unreachable",
    detail: `Something between here and the service answered ${response.status}.`,
  };
}

// A header holds bytes, and the service compares a key's UTF-8.
const bearer = (key) => ({
  Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}`,
});
