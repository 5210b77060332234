// The forms that change the station.

import { hasToken, keepToken, onSubmit, post } from "./requests.js";
import { byId, inHertz, numberFrom, numbersFrom } from "./tools.js";

const edited = new Set();
let station = null;

const inMegahertz = (hertz) => (hertz === null ? "" : String(hertz / 1e6));
const channelsText = (channels) => channels.map(([centre]) => inMegahertz(centre)).join(" ");

// A channel that stays in the list keeps its width.
const channelsFrom = (text, before) =>
  numbersFrom(text, "A channel").map(inHertz).map((centre) => before.find(([known]) => known === centre) ?? centre);

const SHOWN = {
  frequency_hz: inMegahertz,
  gain_db: (db) => db ?? "",
  watch: channelsText,
  ignore: channelsText,
  sector_deg: (edges) => edges?.join(", ") ?? "",
  heading_deg: (deg) => deg ?? "",
  location: (place) => place?.join(", ") ?? "",
  name: (name) => name,
};

const ACTIONS = {
  async unlock({ token }) {
    keepToken(token.value);
    await post("settings", {});
    return "unlocked";
  },
  async tuning({ frequency_hz, tunes_beside, gain_db }) {
    await post("settings", {
      frequency_hz: inHertz(numberFrom(frequency_hz.value, "The frequency")),
      tunes_beside: tunes_beside.checked,
      gain_db: numberFrom(gain_db.value, "The gain"),
    });
    return "asked the radio to tune";
  },
  async channels({ watch, ignore }) {
    await post("settings", { watch: channelsFrom(watch.value, station.watch), ignore: channelsFrom(ignore.value, station.ignore) });
    return "channels set";
  },
  async sector({ sector_deg }) {
    const edges = numbersFrom(sector_deg.value, "An angle");
    await post("settings", { sector_deg: edges.length ? edges : null });
    return "sector set";
  },
  async place({ heading_deg, location, use_gps }) {
    const place = numbersFrom(location.value, "A coordinate");
    const heading = numberFrom(heading_deg.value, "The heading");
    await post("settings", { heading_deg: heading, location: place.length ? place : null, use_gps: use_gps.checked });
    return "heading and position set";
  },
  async naming({ name }) {
    await post("settings", { name: name.value });
    return "renamed";
  },
  async recording() {
    const on = !station.recording;
    await post("record", { on });
    return on ? "recording" : "the recording has ended";
  },
};

for (const [id, action] of Object.entries(ACTIONS)) {
  const form = byId(id);
  form.addEventListener("input", () => edited.add(form));
  onSubmit(id, (fields) => action(fields).then((words) => (edited.delete(form), words)));
}

export function drawControls(state) {
  station = state.station;
  for (const element of document.querySelectorAll(".for-station")) element.hidden = !station;
  if (!station) return;
  byId("unlock").hidden = hasToken();
  byId("settings").disabled = !hasToken();
  byId("tuning").hidden = !station.tunable;
  for (const input of byId("settings").querySelectorAll("input")) {
    if (edited.has(input.form)) continue;
    if (input.type === "checkbox") input.checked = station[input.name];
    else if (SHOWN[input.name] && input.value !== String(SHOWN[input.name](station[input.name]))) input.value = SHOWN[input.name](station[input.name]);
  }
  byId("record").textContent = station.recording ? "Stop" : "Record";
  byId("recording-state").textContent = station.recording_text;
}
