// The request as a curl command or a Python script. Neither ever holds the API key.

import { byId } from "../core/dom.js";
import { toJson, toPython } from "../core/literals.js";
import { currentProblem, onChange } from "../core/problem.js";
import { requestFor, waveformFileName } from "../core/requests.js";

const PYTHON_CALLS = {
  protocols: () => [
    "protocol = client.solve(problem)",
    "print(protocol.cost)  # protocol.time, .control and .state are arrays",
  ],
  simulations: () => ["simulation = client.simulate(problem)", "print(simulation.success_rates)"],
  designs: () => [
    "design = client.design(problem)",
    "print(design.protocol.cost, design.check.failure_interval)",
  ],
  waveforms: (request) => [`print(client.save_waveform(problem, "${waveformFileName(request)}"))`],
};

export function startCode({ needsKey }) {
  const write = () => {
    const [route, problem] = [byId("code-request").value, currentProblem()];
    const writer = { curl, python }[byId("code-language").value];
    byId("snippet").textContent = problem ? writer(route, requestFor[route](problem), needsKey) : "";
    byId("copy-status").textContent = "";
  };
  onChange(write);
  byId("code-request").addEventListener("change", write);
  byId("code-language").addEventListener("change", write);
  byId("copy").addEventListener("click", copy);
}

// The shell expands nothing in a here-document whose marker is quoted, and no line of JSON can be the marker.
function curl(route, request, needsKey) {
  const options = [
    `curl -sS --fail-with-body '${new URL(`v1/${route}`, location).href.replaceAll("'", "%27")}'`,
    needsKey && '-H "Authorization: Bearer $EQUISHIFT_API_KEY"',
    route === "waveforms" && `-o ${waveformFileName(request)}`,
    "-H 'Content-Type: application/json' --data-binary @- <<'JSON'",
  ];
  return `${options.filter(Boolean).join(" \\\n  ")}\n${toJson(request)}\nJSON\n`;
}

function python(route, request, needsKey) {
  const url = new URL(".", location).href.replace(/\/$/, "");
  return [
    "from equishift_client import Client",
    "",
    `problem = ${toPython(request)}`,
    "",
    `client = Client(${toPython(url)})${needsKey ? "  # reads the key from EQUISHIFT_API_KEY" : ""}`,
    ...PYTHON_CALLS[route](request),
    "",
  ].join("\n");
}

async function copy() {
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(byId("snippet").textContent);
  } catch {
    // A page served over plain HTTP on a lab network has no `clipboard`.
    getSelection().selectAllChildren(byId("snippet"));
    isCopied = document.execCommand("copy");
  }
  byId("copy-status").textContent = isCopied ? "Copied" : "Selected: copy it with the keyboard";
}
