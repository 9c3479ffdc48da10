// A figure that Plotly draws in. It is current, or visibly out of date, or empty with the reason.

import { byId, element, prose } from "../core/dom.js";

export const COLOURS = {
  main: "#1c5fa8",
  paper: "#c8650f",
  plain: "#5d6875",
  noisy: "#0b7a62",
  other: "#7b4bb0",
  faint: "#c3cbd4",
  limit: "#b3261e",
};

const CONFIG = {
  displaylogo: false,
  // By default Plotly offers to upload a plot to its own site.
  showSendToCloud: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { filename: "equishift", scale: 2 },
  typesetMath: false,
  showTips: false,
};
const AXIS = {
  automargin: true,
  exponentformat: "power",
  gridcolor: "#edf0f3",
  linecolor: "#aab3bd",
  showline: true,
  ticks: "outside",
  tickcolor: "#aab3bd",
  ticklen: 4,
  zeroline: false,
};
const LEGEND = {
  orientation: "h",
  x: 0,
  y: 1.01,
  yanchor: "bottom",
  font: { size: 11 },
  // With a group for each trace, entries wrap like words, and not in columns as wide as the widest.
  traceorder: "grouped",
  tracegroupgap: 0,
  itemclick: false,
  itemdoubleclick: false,
};
const LONGEST_NAME = 26;

/** Return a user's text as a label. Plotly reads tags, entities and %{…} in labels, so none may remain. */
export function label(text, longest = Infinity) {
  const letters = [...text];
  const half = Math.floor(longest / 2);
  const short =
    letters.length > longest ? [...letters.slice(0, half), "…", ...letters.slice(1 - half)] : letters;
  return short.join("").replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export const shortLabel = (name) => label(name, LONGEST_NAME);

export function axis(quantity, unit, more = {}) {
  return {
    ...AXIS,
    title: { text: unit ? `${quantity} (${unit})` : quantity, standoff: 8, font: { size: 12 } },
    ...more,
  };
}

export function line(name, x, y, style, more = {}) {
  return {
    name,
    x,
    y,
    mode: "lines",
    line: { simplify: false, ...style },
    hovertemplate: "%{x:.5~g}, %{y:.6~g}",
    ...more,
  };
}

export const markers = (name, x, y, marker) => line(name, x, y, {}, { mode: "markers", marker });

/** Return the traces that shade one standard deviation about a mean. */
export function band(x, mean, std, fillcolor) {
  const edge = (sign) => mean.map((value, at) => value + sign * std[at]);
  return [
    line("Mean − SD", x, edge(-1), { width: 0 }, { showlegend: false }),
    line("± SD", x, edge(1), { width: 0 }, { fill: "tonexty", fillcolor }),
  ];
}

/**
 * Return the layout for panels above one another that share the x axis. Their traces name `yaxis: "y2"` and
 * so on.
 */
export function stacked(xaxis, yaxes) {
  const [gap, count] = [0.08, yaxes.length];
  const height = (1 - gap * (count - 1)) / count;
  const placed = yaxes.map((each, rank) => {
    const top = 1 - rank * (height + gap);
    return [`yaxis${rank ? rank + 1 : ""}`, { ...each, domain: [Math.max(0, top - height), top] }];
  });
  return { xaxis: { ...xaxis, anchor: count > 1 ? `y${count}` : "y" }, ...Object.fromEntries(placed) };
}

/**
 * Return traces for the panel of this rank in a `stacked` layout. Only the first panel's are in the legend.
 */
export const inPanel = (rank, traces) =>
  rank ? traces.map((trace) => ({ ...trace, yaxis: `y${rank + 1}`, showlegend: false })) : traces;

export const column = (rows, index) => rows.map((row) => row[index]);

export class Plot {
  #figure;
  #canvas = element("div", { class: "canvas" });
  #notice = element("p", { class: "notice" });
  #onPick;

  /** `onPick(index)` is called on a click on a trace whose `meta` is `{pick: index}`. */
  constructor(id, onPick = null) {
    this.#figure = byId(id);
    this.#onPick = onPick;
    this.#figure.append(this.#canvas, this.#notice);
    new ResizeObserver(() => this.#fit()).observe(this.#canvas);
  }

  set caption(text) {
    this.#figure.querySelector("figcaption").textContent = text;
  }

  draw(traces, layout) {
    this.#figure.dataset.panels = Object.keys(layout).filter((name) => name.startsWith("yaxis")).length;
    const isNew = !this.#canvas.data;
    this.#figure.hidden = false;
    const grouped = traces.map((trace) => ({ legendgroup: trace.name, ...trace }));
    Plotly.react(this.#canvas, grouped, { ...this.#frame(), ...layout }, CONFIG);
    if (isNew && this.#onPick) {
      this.#canvas.on("plotly_click", ({ points: [{ data }] }) => data.meta && this.#onPick(data.meta.pick));
    }
    this.#set("current", "");
  }

  markStale() {
    this.#set("stale", "Updating…");
  }

  clear(reason) {
    Plotly.purge(this.#canvas);
    this.#set("empty", reason);
  }

  hide() {
    this.clear("");
    this.#figure.hidden = true;
  }

  #set(state, notice) {
    this.#figure.dataset.state = state;
    this.#figure.setAttribute("aria-busy", state === "stale");
    this.#notice.replaceChildren(element("span", {}, ...prose(notice)));
  }

  #frame() {
    return {
      width: this.#canvas.clientWidth,
      height: this.#canvas.clientHeight,
      margin: { l: 56, r: 12, t: 28, b: 44 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#333d48" },
      showlegend: true,
      legend: { ...LEGEND },
      hovermode: "closest",
      hoverlabel: { namelength: -1 },
      // On a touch screen, a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    };
  }

  #fit() {
    const { clientWidth: width, clientHeight: height, layout } = this.#canvas;
    if (width && layout && (width !== layout.width || height !== layout.height))
      Plotly.relayout(this.#canvas, { width, height });
  }
}
