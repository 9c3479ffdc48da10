// The form's own words, and what a newly chosen kind starts from. What is not listed goes by its name in the API.

const LABELS = {
  "/model/relaxation": "Relaxation matrix M, a row on each line",
  "/model/growth_rate": "Growth rate μ",
  "/model/crowding": "Crowding A",
  "/model/amplitude": "Amplitude a",
  "/model/period": "Period p",
  "/model/a": "a",
  "/model/b": "b",
  "/model/growth_rates": "Growth rates μ",
  "/model/interactions": "Interactions J, a row on each line",
  "/model/names": "Names, one on each line",
  "/model/variables": "Variables, one on each line",
  "/model/drift": "Drift F, a formula on each line",
  "/model/stiffness_pn_per_nm": "Stiffness (pN/nm)",
  "/model/temperature_k": "Temperature (K)",
  "/model/drag_pn_s_per_nm": "Drag (pN·s/nm)",
  "/model/corner_frequency_hz": "Corner frequency (Hz)",
  "/model/bead_diameter_um": "Bead diameter (µm)",
  "/model/viscosity_pa_s": "Viscosity (Pa·s)",
  "/model/potential": "Extra potential (pN·nm)",
  "/cost/nu": "ν, on QΛ",
  "/cost/alpha": "α, on Q′Λ",
  "/cost/gamma": "γ, on QΛ′",
  "/cost/eta": "η, on Q′Λ′",
  "/cost/eta_tilde": "η̃, on ΛΛ′",
  "/target/control": "Target control",
  "/target/state": "or target state",
  "/start/control": "Start control",
  "/start/state": "Start state",
  "/limits/slew": "Slew rate",
  "/noise/kind": "Noise",
  "/noise/diffusion": "Diffusion D",
  "/sweep/field": "Sweep a field",
  "/sweep/values": "over the values",
  "/absorbing/lower": "Lost below",
  "/absorbing/upper": "Lost above",
  "/require_basin": "Must end in the basin",
  "/window": "Watch until",
  "/initial": "Trials start from",
  "/output/offset": "Offset (V)",
  "/output/range": "Range (V)",
};

const TRAP_UNITS = {
  nm: /^\/(start|target|absorbing|limits)\/(control|state|lower|upper)$/,
  s: /^\/(duration|window|time_step|method\/time)$/,
  "nm/s": /^\/limits\/slew$/,
  "nm²/s": /^\/noise\/diffusion$/,
  Hz: /^\/output\/sample_rate$/,
  "V/nm": /^\/output\/gain$/,
};

const OPTIONS = new Map([
  ["lotka_volterra", "Lotka–Volterra"],
  ["trap", "Optical trap"],
  ["expression", "Your own formula"],
  ["iterative", "Paper’s iteration"],
  ["universal", "Universal formula"],
  ["published", "Paper’s formula, as printed"],
  ["given", "Your own curve"],
  ["monte_carlo", "Monte Carlo"],
  ["fokker_planck", "Fokker–Planck"],
  ["csv", "CSV"],
  ["json", "JSON"],
  ["npy", "NumPy"],
  ["mat", "MATLAB"],
  [",", "Comma"],
  [";", "Semicolon"],
  [".", "Point"],
  ["\t", "Tab"],
  [true, "Yes"],
  [false, "No"],
]);

export const PLACEHOLDERS = {
  "/model/parameters": "k: 1.5, r: 2",
  "/cost/parameters": "k: 1.5, r: 2",
  "/start/control": "0",
  "/start/state": "the stable one",
  "/limits/lower": "none",
  "/limits/upper": "none",
  "/limits/slew": "none",
  "/sweep/field": "no sweep",
  "/output/gain": "1",
  "/output/offset": "0",
  "/output/range": "lowest, highest",
};

export const STARTING_VALUES = {
  "/model": {
    linear: { relaxation: 1 },
    logistic: { growth_rate: 2, crowding: 1 },
    lotka_volterra: {
      growth_rates: [1, 1],
      interactions: [
        [-1, -0.5],
        [-0.5, -1],
      ],
    },
    expression: { variables: "q", drift: "r*q - q^2", parameters: { r: 2 } },
    trap: { stiffness_pn_per_nm: 0.1, temperature_k: 298.15, corner_frequency_hz: 500 },
  },
  "/cost": { bilinear: { eta: 1 }, expression: { lagrangian: "(dq - du)^2/2" } },
  "/method": { published: { formula: "weak" } },
};

const spelt = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

export const labelOf = (pointer) => LABELS[pointer] ?? spelt(pointer.split("/").at(-1));
export const optionLabel = (value) => OPTIONS.get(value) ?? spelt(String(value));
export const trapUnitOf = (pointer) => Object.keys(TRAP_UNITS).find((unit) => TRAP_UNITS[unit].test(pointer));
