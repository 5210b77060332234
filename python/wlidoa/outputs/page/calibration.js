// The calibrations' forms. A calibration against the wrong signal looks good, so the user picks the pilot and confirms it.

import { onSubmit, post, toast } from "./requests.js";
import { angleText, byId, centreHz, html, megahertz, numberFrom } from "./tools.js";

const SPLITTER = "splitter";
const { reference, pilot_deg: angle } = byId("calibration").elements;
let offered = [];
let request = null;
export let pilot = null; // a signal on the air, which need not have a track

const isPilot = (signal) => pilot && Math.abs(centreHz(signal) - centreHz(pilot)) < Math.max(1e3, pilot.bandwidth_hz / 2);
const describe = (signal) => `${megahertz(centreHz(signal))} MHz, ${Math.round(signal.snr_db)} dB`;

function ask(question, fields = null) {
  request = fields;
  byId("confirmation").hidden = !fields;
  byId("confirmation-question").textContent = question;
}

// A tap on a signal fills the form in, once the user has begun on it or if the station is not calibrated.
let isWanted = false;
export function proposePilot(signal) {
  if (!isWanted || !signal) return;
  [pilot, reference.value] = [signal, ""];
  ask("");
}

reference.addEventListener("change", () => (pilot = offered[reference.value] ?? null));
byId("calibration").addEventListener("input", () => ask(""));
byId("confirmation-cancel").addEventListener("click", () => ask(""));

onSubmit("calibration", async () => {
  if (reference.value === SPLITTER) return ask("Does a splitter feed one signal to every input?", { pilot_deg: null });
  if (!pilot) throw new Error("choose the reference: your own transmitter's signal, or a splitter");
  const angleDeg = numberFrom(angle.value, "The angle");
  if (angleDeg === null) throw new Error("enter the angle at which the reference transmitter stands");
  const question = `Is the signal at ${megahertz(centreHz(pilot))} MHz your transmitter, standing at ${angleText(angleDeg)} from the front?`;
  ask(`${question} It is marked in the waterfall.`, { pilot_deg: angleDeg, frequency_hz: centreHz(pilot) });
});

onSubmit("confirmation", async () => {
  await post("calibrate", request);
  [pilot, reference.value] = [null, ""];
  ask("");
  return "measuring; the outcome appears under Station";
});

onSubmit("undo", async () => {
  await post("undo_calibration", {});
  return "undone";
});

const signed = (value, digits) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(digits)}`;
const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));

function newEntry({ which, title }) {
  const button = html("button", { type: "button", class: "quiet" }, "Clear");
  const clear = () => post("clear_calibration", { which }).then(() => "cleared; Undo brings it back");
  button.addEventListener("click", async () => toast(await clear().catch((error) => error.message)));
  const parts = [html("summary", {}, title), html("p", { class: "hint" }), html("table"), button];
  return html("details", { id: `calibration-${which}` }, ...parts);
}

// An entry stays in place while its numbers change, so that it stays open and its button can be pressed.
function drawEntries({ entries, undo }) {
  byId("undo").hidden = !undo;
  byId("undo-what").textContent = `You can take back ${undo}.`;
  for (const shown of [...byId("calibrations").children]) {
    if (!entries.some(({ which }) => shown.id === `calibration-${which}`)) shown.remove();
  }
  for (const entry of entries) {
    const shown = byId(`calibration-${entry.which}`) ?? byId("calibrations").appendChild(newEntry(entry));
    const columns = [["Gain (dB)", entry.gains_db, 1], ["Phase (°)", entry.phases_deg, 1], ["Delay (ns)", entry.delays_ns, 0]].filter(([, values]) => values);
    shown.querySelector("p").textContent = entry.notes.map((note) => `${note[0].toUpperCase()}${note.slice(1)}.`).join(" ");
    shown.querySelector("table").replaceChildren(
      row("th", ["Channel", ...columns.map(([heading]) => heading)]),
      ...entry.gains_db.map((_, channel) => row("td", [String(channel), ...columns.map(([, values, digits]) => signed(values[channel], digits))])),
    );
  }
}

export function drawCalibration(state) {
  if (state.station) drawEntries(state.station.calibrations);
  const isSplitter = reference.value === SPLITTER;
  isWanted = Boolean(state.station) && !byId("settings").disabled && Boolean(pilot || angle.value || !state.conditions.calibration.ok);
  angle.disabled = isSplitter;
  // A list that changed while it was open would put another signal under the user's finger.
  if (document.activeElement === reference && reference.options.length) return;
  const heard = state.signals.find(isPilot);
  offered = state.signals.map((signal) => (signal === heard ? pilot : signal));
  if (pilot && !heard) offered.push(pilot);
  const label = (signal) => (signal !== pilot ? describe(signal) : heard ? describe(heard) : `${megahertz(centreHz(pilot))} MHz, silent`);
  reference.replaceChildren(
    html("option", { value: "" }, "Choose…"),
    ...offered.map((signal, index) => html("option", { value: index }, label(signal))),
    html("option", { value: SPLITTER }, "Splitter"),
  );
  reference.value = isSplitter ? SPLITTER : pilot ? offered.indexOf(pilot) : "";
}
