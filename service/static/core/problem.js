// The one document that the page edits: a problem, with its simulation's fields and its `output`.
// It is never changed in place, and an edit leaves every other field as it was, known or not.

const listeners = [];
let problem = null;

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** Return the problem, or null while the JSON editor holds something that is not one. */
export const currentProblem = () => problem;

/** Call `listener(origin)` after each change. The origin is "form", "json", "design", or "elsewhere". */
export function onChange(listener) {
  listeners.push(listener);
}

/** Call `listener(part, origin)` whenever `partOf(problem)` changes. With no problem, the part is null. */
export function onChangeOf(partOf, listener) {
  let last;
  onChange((origin) => {
    const part = problem && partOf(problem);
    const now = fingerprint(part);
    if (now !== last) listener(part, origin);
    last = now;
  });
}

export function replaceProblem(next, origin = "elsewhere") {
  problem = next;
  for (const listener of listeners) listener(origin);
}

/** Set the field at a JSON pointer. `undefined` removes it, and with it any object left empty. */
export function setField(pointer, value, origin = "elsewhere") {
  replaceProblem(withValue(problem, keysOf(pointer), value) ?? {}, origin);
}

/** Apply a JSON merge patch, such as a remedy. */
export function applyPatch(patch) {
  replaceProblem(merged(problem, patch) ?? {});
}

export function without(document, names) {
  return Object.fromEntries(Object.entries(document).filter(([name]) => !names.includes(name)));
}

export function fieldAt(pointer, document = problem) {
  return keysOf(pointer).reduce((node, key) => (isEntry(node, key) ? node : opened(node))[key], document);
}

/** Return one entry of a vector as requests spell it: a number, a list, or an object by name. */
export function entryOf(vector, names, index) {
  if (Array.isArray(vector)) return vector[vector.length === 1 ? 0 : index];
  return isObject(vector) ? new Map(Object.entries(vector)).get(names[index]) : vector;
}

/** Return a text that is the same for equal documents, whatever the order of their fields. */
export function fingerprint(document) {
  const byName = ([first], [second]) => (first < second ? -1 : 1);
  return JSON.stringify(document, (_, value) =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort(byName)) : value,
  );
}

function withValue(node, [key, ...rest], value) {
  if (isEntry(node, key)) return node.with(key, withValue(node[key], rest, value) ?? {});
  const copy = { ...opened(node) };
  copy[key] = rest.length ? withValue(copy[key], rest, value) : value;
  if (copy[key] === undefined) delete copy[key];
  return Object.keys(copy).length ? copy : undefined;
}

function merged(node, patch) {
  if (!isObject(patch)) return patch ?? undefined;
  // The fields of one kind mean nothing to another.
  const isOtherKind = patch.kind !== undefined && patch.kind !== (opened(node).kind ?? patch.kind);
  const fields = new Map(isOtherKind ? [] : Object.entries(opened(node)));
  for (const [name, value] of Object.entries(patch)) fields.set(name, merged(fields.get(name), value));
  const kept = [...fields].filter(([, value]) => value !== undefined);
  return kept.length ? Object.fromEntries(kept) : undefined;
}

const isEntry = (node, key) => Array.isArray(node) && /^\d+$/.test(key);

const keysOf = (pointer) => pointer.split("/").slice(1);

// An object with a kind may be written as the bare kind.
const opened = (node) => (isObject(node) ? node : typeof node === "string" ? { kind: node } : {});
