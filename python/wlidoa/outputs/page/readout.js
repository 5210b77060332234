// The state in words and figures: the large direction, the table of tracks and the station's conditions.

import { angleText, bearingText, byId, centreHz, colourOf, directionText, html, megahertz, mirrorText } from "./tools.js";

const spreadText = (track) => `${(Math.ceil(20 * track.std_deg) / 10).toFixed(1)}°`;
const ageText = (track) => (track.live ? "now" : `${Math.round(track.age_s)} s ago`);

export function drawReading(state, track) {
  const isBearing = track ? track.bearing_deg !== undefined : state.heading_deg !== null;
  byId("direction").classList.toggle("old", !track?.live);
  byId("reading-kind").textContent = isBearing ? "Bearing from true north" : "Angle from the array's front";
  byId("reading-value").textContent = track ? directionText(track) : "—";
  byId("reading-spread").textContent = track?.live ? `±${spreadText(track)}` : "";
  byId("reading-mirror").hidden = !track || state.max_angle_deg > 90;
  byId("reading-mirror").textContent = track ? `or ${mirrorText(track)}: a line cannot tell front from back` : "";
  const details = !track ? ["No signal to show"] : [
    track.live ? `Track ${track.id}` : `Last heard ${ageText(track)}`,
    centreHz(track) && `${megahertz(centreHz(track))} MHz`,
    isBearing && `${angleText(track.angle_deg, 0)} from the front`,
  ];
  byId("reading-detail").textContent = details.filter(Boolean).join(" · ");
}

function cells(state, track) {
  const dot = html("span", { class: "dot" });
  if (track.live) dot.style.background = colourOf(track.angle_deg, state.max_angle_deg);
  const mirror = state.max_angle_deg > 90 ? "" : html("small", {}, `or ${mirrorText(track)}`);
  const known = (value, words) => (value === undefined ? "" : words(value));
  return [
    html("td", {}, dot, String(track.id)),
    html("td", {}, centreHz(track) ? megahertz(centreHz(track)) : ""),
    html("td", {}, directionText(track), mirror),
    html("td", {}, spreadText(track)),
    html("td", { class: "wide" }, Math.abs(track.rate_deg_s) < 0.05 ? "still" : `${angleText(track.rate_deg_s)}/s`),
    html("td", { class: "wide" }, known(track.bandwidth_hz, (hertz) => `${Math.round(hertz / 1e3)} kHz`)),
    html("td", {}, known(track.snr_db, (db) => `${Math.round(db)} dB`)),
    html("td", {}, ageText(track)),
  ];
}

export function drawTracks(state, selected) {
  const body = byId("tracks");
  // The rows themselves stay, so that one keeps the keyboard's focus.
  const rows = state.tracks.map((track) => {
    const row = body.querySelector(`[data-track="${Number(track.id)}"]`) ?? html("tr", { "data-track": track.id, tabindex: 0 });
    row.className = `${track === selected ? "selected" : ""} ${track.live ? "" : "old"}`;
    row.replaceChildren(...cells(state, track));
    return row;
  });
  if (rows.length !== body.children.length || rows.some((row, index) => row !== body.children[index])) body.replaceChildren(...rows);
  byId("direction-column").textContent = state.heading_deg === null ? "Angle" : "Bearing";
  byId("no-tracks").hidden = rows.length + state.untrusted.length > 0;
  const doubts = [...new Set(state.untrusted.map((one) => one.text))].map((text) => {
    const places = state.untrusted.filter((one) => one.text === text && one.frequency_hz).map((one) => (one.frequency_hz / 1e6).toFixed(2));
    return html("li", {}, `No direction${places.length ? ` near ${places.sort().join(", ")} MHz` : ""}: ${text}.`);
  });
  byId("untrusted").replaceChildren(...doubts);
}

export function drawConditions(state) {
  const { radio, calibration, position } = state.conditions;
  const place = state.position && `${state.position.latitude_deg.toFixed(5)}, ${state.position.longitude_deg.toFixed(5)}, `;
  const known = state.heading_deg !== null;
  const rows = [
    ["Radio", radio.ok, radio.text],
    ["Calibration", calibration.ok, calibration.text],
    ["Position", position.ok, (place ?? "") + position.text],
    ["Heading", known, known ? bearingText(state.heading_deg) : "unknown, so directions are angles from the array's front"],
    ["Results", true, `${state.results.toLocaleString("en")} so far${state.dropped ? `, and ${state.dropped} dropped` : ""}`],
  ];
  byId("conditions").replaceChildren(
    ...rows.flatMap(([name, ok, words]) => [html("dt", { class: ok ? "good" : "" }, name), html("dd", {}, words)]),
  );
}
