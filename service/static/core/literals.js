// Documents as JSON or Python text, laid out for reading: short values share a line.

const WIDTH = 60;
const PYTHON = { true: "True", false: "False", null: "None" };
// Left raw, these would be invisible in a terminal, or act on it.
const UNPRINTABLE = /[\u007f-\u00a0\u00ad\u061c\u200b-\u200f\u2028-\u202e\u2060-\u206f\ufeff]/g;

export const toJson = (value) => write(value, {}, "  ");
export const toPython = (value) => write(value, PYTHON, "    ");

/** Parse JSON, refusing the numbers that JavaScript would change without a word. */
export function fromJson(text) {
  return JSON.parse(text, (name, value) => {
    if (typeof value === "number" && !isHeldExactly(name, value)) {
      throw new SyntaxError(`The number at \`${name}\` is too large for this page to hold exactly`);
    }
    return value;
  });
}

export const isHeldExactly = (name, number) =>
  Math.abs(number) <= (name === "seed" ? 2 ** 53 - 1 : Number.MAX_VALUE);

function write(value, words, step, indent = "") {
  if (typeof value === "string") return quoted(value);
  if (typeof value !== "object" || value === null) return words[value] ?? String(value);
  const inner = indent + step;
  const isList = Array.isArray(value);
  const [open, close] = isList ? "[]" : "{}";
  const parts = Object.entries(value).map(
    ([name, member]) => (isList ? "" : `${quoted(name)}: `) + write(member, words, step, inner),
  );
  const line = parts.join(", ");
  const isRow = isList && value.every((entry) => typeof entry === "number");
  if (isRow || (indent && line.length <= WIDTH && !line.includes("\n")) || !line) return open + line + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

// JSON's escapes mean the same in Python.
function quoted(text) {
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(text).replace(UNPRINTABLE, escaped);
}
