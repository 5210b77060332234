// Listens to the station, and keeps the page honest about how old its news is.

import { offerArray } from "./array.js";
import { drawCalibration, pilot, proposePilot } from "./calibration.js";
import { drawCompass } from "./compass.js";
import { drawControls } from "./controls.js";
import { drawDriving } from "./driving.js";
import { drawHunt } from "./hunt.js";
import "./listening.js";
import { drawPresets } from "./presets.js";
import { drawConditions, drawReading, drawTracks } from "./readout.js";
import { hasToken, post, toast } from "./requests.js";
import { byId, centreHz } from "./tools.js";
import { addToWaterfall, drawBand, tapped } from "./waterfall.js";

const OFFLINE_MS = 2000;
const RECONNECT_MS = 6000;
let state = null;
let heardMs = -Infinity;
let connectedMs = 0;
let source = null;
let unpainted = [];
let ownChoice = null; // of a viewer without the token, who cannot change the station's selection

function selectedOf(tracks) {
  if (!ownChoice) return tracks.find((track) => track.id === state.selected);
  const near = tracks.filter((track) => Math.abs(centreHz(track) - centreHz(ownChoice)) <= (ownChoice.bandwidth_hz ?? 0) / 2 + 1e3);
  return near.find((track) => track.id === ownChoice.id && track.live) ?? near.sort((a, b) => a.age_s - b.age_s)[0];
}

function draw() {
  // By the wall clock, which runs on while a phone sleeps.
  const silentMs = Date.now() - heardMs;
  const offline = silentMs > OFFLINE_MS;
  const flowing = !offline && state.conditions.radio.ok;
  document.body.classList.toggle("offline", offline);
  byId("pulse").textContent = flowing ? "live" : offline ? "offline" : "no data";
  byId("pulse").classList.toggle("good", flowing);
  if (!state) return;

  const lost = `No word from the station for ${Math.round(silentMs / 1000)} s. What you see is old.`;
  const trouble = offline ? [lost] : [...(flowing ? [] : [state.conditions.radio.text]), ...state.notes];
  byId("banner").hidden = !trouble.length;
  if (byId("banner").textContent !== trouble.join(" · ")) byId("banner").textContent = trouble.join(" · ");
  byId("band").classList.toggle("stopped", !flowing);
  document.title = byId("name").textContent = state.name;

  const aged = (track) => ({ ...track, age_s: track.age_s + silentMs / 1000, live: track.live && !offline });
  const shown = { ...state, tracks: state.tracks.map(aged) };
  const selected = selectedOf(shown.tracks);
  byId("release").hidden = !(ownChoice || (state.chosen && hasToken()));
  for (const drawPart of [drawReading, drawCompass, drawBand, drawTracks, drawConditions, drawControls, drawCalibration]) drawPart(shown, selected, pilot);
  if (state.station) for (const drawPart of [drawHunt, drawPresets, drawDriving]) drawPart(shown, selected, { offline, trouble });
}

function connect() {
  source?.close();
  [source, connectedMs] = [new EventSource("api/page"), Date.now()];
  source.addEventListener("band", (event) => unpainted.push(JSON.parse(event.data)));
  source.addEventListener("state", (event) => {
    [state, heardMs] = [JSON.parse(event.data), Date.now()];
    for (const news of unpainted.splice(0)) addToWaterfall(news, state.max_angle_deg);
    draw();
    offerArray(state);
  });
}

function select(track) {
  if (hasToken()) post("select", { id: track?.id ?? null }).catch((error) => toast(error.message));
  ownChoice = hasToken() ? null : track;
  draw();
}

function selectTarget(event) {
  const id = event.target.closest("[data-track]")?.dataset.track;
  const track = state.tracks.find((one) => one.id === Number(id));
  if (!track) return;
  proposePilot(track);
  select(track);
}

// The compass is drawn anew five times a second, and a click would be lost if that fell between press and release.
byId("compass").addEventListener("pointerup", selectTarget);
byId("tracks").addEventListener("pointerup", selectTarget);
byId("tracks").addEventListener("keydown", (event) => event.key === "Enter" && selectTarget(event));
byId("band-plot").addEventListener("click", (event) => {
  proposePilot(tapped(state.signals, event.clientX));
  select(tapped(state.tracks, event.clientX));
});
byId("release").addEventListener("click", () => select(null));

connect();
setInterval(() => {
  if (Date.now() - heardMs > OFFLINE_MS) draw();
  // A network that vanishes closes nothing.
  if (Date.now() - Math.max(heardMs, connectedMs) > RECONNECT_MS) connect();
}, 500);
