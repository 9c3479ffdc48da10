// Building elements. Strings always become text nodes: no module of this page writes HTML.

export const byId = (id) => document.getElementById(id);

/** Return a new element. An attribute that is a function listens to the event of that name. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

/** Return the nodes for a text from the service, which marks fields' names with backticks. */
export function prose(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? element("code", {}, part) : part));
}

/** Return a paragraph whose `level` is error, warning or note. */
export function message(level, text, ...more) {
  return element("p", { class: `message ${level}` }, ...prose(text), ...more);
}

/** Return a box with one headline figure. */
export function tile(title, figure, ...remarks) {
  return element(
    "div",
    { class: "tile" },
    element("div", { class: "title" }, title),
    element("div", { class: "figure" }, figure),
    ...remarks.filter(Boolean).map((remark) => element("div", { class: "quiet" }, remark)),
  );
}
