// How values are typed into fields. What cannot be read stays text, for the service to refuse by name.

import { fromJson, isHeldExactly, toJson } from "../core/literals.js";
import { fingerprint, isObject } from "../core/problem.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
// 1,5 and 100,000 are each one number to some people, so they are never taken for two.
const ONE_NUMBER_WITH_COMMAS = /^[+−-]?(\d+,\d+(e[+-]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?)$/i;

const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
const writeEntries = (value) => [value].flat().map(String).join(", ");
const writeNamed = (value) =>
  Object.entries(value)
    .map((pair) => pair.join(": "))
    .join(", ");

const NOTATIONS = {
  text: { read: (text) => text, write: String },
  lines: {
    read: (text) => (lines(text).length > 1 ? lines(text) : text),
    write: (value) => [value].flat().join("\n"),
  },
  flagOrNames: {
    read: (text) => (/^(true|false)$/.test(text) ? text === "true" : text.split(/[,\s]+/).filter(Boolean)),
    write: writeEntries,
  },
  objects: {
    read: (text) => lines(text).map((line) => readJson(line.replace(/,$/, "")) ?? line),
    write: (value) =>
      [value]
        .flat()
        .map((each) => JSON.stringify(each))
        .join("\n"),
  },
  numbers: {
    read: readNumbers,
    write: (value) => (isObject(value) ? writeNamed(value) : writeEntries(value)),
  },
  list: { read: (text, name) => [readNumbers(text, name)].flat(), write: writeEntries },
  rows: {
    read: (text, name) => lines(text).map((line) => readNumbers(line, name)),
    write: (value) => [value].flat().map(writeEntries).join("\n"),
  },
};

/** Return the value of a field's text, or undefined for a blank. JSON will do for any list or object. */
export function read(field, text) {
  text = text.trim();
  if (!text) return undefined;
  const mayBeJson = /^[[{"]/.test(text) && !["text", "objects"].includes(field.notation);
  return (mayBeJson ? readJson(text) : undefined) ?? NOTATIONS[field.notation].read(text, field.name);
}

function readJson(text) {
  try {
    return fromJson(text);
  } catch {
    // Half-typed JSON, or a name such as [Clostridium]_innocuum.
    return undefined;
  }
}

/** Return the text for a value: in the field's notation if that reads back the same, or else JSON. */
export function write(field, value) {
  if (value === undefined || (value === null && field.notation === "text")) return "";
  const text = NOTATIONS[field.notation].write(value);
  const readsBack = fingerprint([read(field, text)].flat()) === fingerprint([value].flat());
  return readsBack ? text : toJson(value).replace(/\n */g, " ");
}

function readNumbers(text, name) {
  const number = (word) => {
    const signed = word.replaceAll("−", "-");
    if (NUMBER.test(signed) && isHeldExactly(name, Number(signed))) return Number(signed);
    return word === "null" ? null : word;
  };
  if (text.includes(":")) {
    const pairs = text.split(/,\s+/).map((pair) => pair.match(/^(.+):\s*(\S+)$/));
    const isWhole =
      pairs.every(Boolean) && new Set(pairs.map((pair) => pair[1].trim())).size === pairs.length;
    return isWhole ? Object.fromEntries(pairs.map(([, key, word]) => [key.trim(), number(word)])) : text;
  }
  const words = text.replace(/[,;]$/, "").split(/\s*;\s*|,?\s+/);
  const entries = words
    .flatMap((word) => (ONE_NUMBER_WITH_COMMAS.test(word) ? word : word.split(",")))
    .map(number);
  return entries.length > 1 ? entries : entries[0];
}
