// The presets, and the scanner's button.

import { hasToken, onSubmit, post, postOrTell } from "./requests.js";
import { bearingText, byId, html, inHertz, megahertz, numberFrom } from "./tools.js";

let station = null;
let listed = "";

const others = (name) => station.presets.filter((preset) => preset.name !== name);

function button(words, action) {
  const element = html("button", { class: "quiet", type: "button" }, words);
  element.addEventListener("click", action);
  return element;
}

function edit({ name, frequency_hz, width_hz, squelch_db }) {
  const values = { name, frequency: frequency_hz / 1e6, width: width_hz / 1e3, squelch: squelch_db ?? "" };
  for (const [field, value] of Object.entries(values)) byId("preset-form").elements[field].value = value;
}

function row(preset) {
  const { name, frequency_hz, width_hz, squelch_db } = preset;
  const figures = `${megahertz(frequency_hz)} MHz, ${width_hz / 1e3} kHz${squelch_db === null ? "" : `, over ${squelch_db} dB`}`;
  const remove = () => {
    edit(preset); // so that Keep brings it back
    postOrTell("settings", { presets: others(name) });
  };
  return html(
    "li",
    { class: "row" },
    html("p", {}, html("b", {}, name), " ", figures, html("small")),
    button("Use", () => postOrTell("settings", { preset: station.preset === name ? "" : name })),
    button("Edit", () => edit(preset)),
    button("Delete", remove),
  );
}

function heardText(heard) {
  if (!heard) return "not heard yet";
  const when = heard.age_s < 2 ? "now" : heard.age_s < 120 ? `${Math.round(heard.age_s)} s ago` : `${Math.round(heard.age_s / 60)} min ago`;
  return [`heard ${when}`, heard.snr_db !== null && `${Math.round(heard.snr_db)} dB`, heard.bearing_deg !== null && bearingText(heard.bearing_deg, 0)].filter(Boolean).join(", ");
}

export function drawPresets(state) {
  station = state.station;
  byId("presets").hidden = !station.tunable;
  byId("preset-controls").disabled = !hasToken();
  byId("scan").hidden = !station.presets.length;
  byId("scan").textContent = station.scanning ? "Stop scanning" : "Scan";
  // The rows stay while they can, or a press on a button would be lost.
  if (listed !== JSON.stringify(station.presets)) byId("preset-list").replaceChildren(...station.presets.map(row));
  listed = JSON.stringify(station.presets);
  station.presets.forEach(({ name }, index) => {
    const item = byId("preset-list").children[index];
    const { listening, heard } = station.activity[index];
    item.classList.toggle("selected", listening);
    item.querySelector("small").textContent = `${listening ? "listening; " : ""}${heardText(heard)}`;
    item.querySelector("button").textContent = station.preset === name ? "Leave" : "Use";
  });
}

byId("scan").addEventListener("click", () => postOrTell("settings", { scanning: !station.scanning }));

onSubmit("preset-form", async ({ name, frequency, width, squelch }) => {
  const widthKhz = numberFrom(width.value, "The width");
  const preset = {
    name: name.value.trim(),
    frequency_hz: inHertz(numberFrom(frequency.value, "The frequency")),
    width_hz: widthKhz && 1e3 * widthKhz,
    squelch_db: numberFrom(squelch.value, "The squelch"),
  };
  const presets = [...others(preset.name), preset].sort((a, b) => a.frequency_hz - b.frequency_hz);
  await post("settings", station.preset === preset.name ? { presets, preset: preset.name } : { presets });
  byId("preset-form").reset();
  return `kept ${preset.name}`;
});
