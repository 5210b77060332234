// The driving view: one arrow with the car's heading up, the distance, and the signal's level.

import { hindrance } from "./hunt.js";
import { keepScreenOn, screenStaysOn } from "./phone.js";
import { bearingText, byId, distanceText, megahertz, svg, wrapped } from "./tools.js";

const ARROW = "M0-84 46-18 18-24 18 66-18 66-18-24-46-18Z";
const RADIUS = 100;
const SURE_DEG = 20;
const AHEAD_DEG = 10;
const SILENT_S = 3;
const FULL_SCALE_DB = 50;

// The hunt's bearing is the sum of the whole drive. Without one, a live track's angle stands in, and may be an echo's.
function pointer(state, track) {
  const { bearing_deg, bearing_std_deg, frequency_hz } = state.station.hunt;
  const isPlaced = state.position && state.heading_deg !== null;
  if (state.position && bearing_deg !== null) {
    return { angleDeg: wrapped(bearing_deg - (state.heading_deg ?? 0)), stdDeg: bearing_std_deg, isNorthUp: !isPlaced, isHunt: true };
  }
  const isHunted = track?.live && Math.abs(track.frequency_hz - frequency_hz) < Math.max(track.bandwidth_hz, 12.5e3) / 2;
  return isHunted && !isPlaced && state.max_angle_deg > 90 ? { angleDeg: track.angle_deg, stdDeg: track.std_deg } : null;
}

const onRing = (angleDeg, radius) => [radius * Math.sin((angleDeg * Math.PI) / 180), -radius * Math.cos((angleDeg * Math.PI) / 180)];

function dial(way, northDeg) {
  const parts = [svg("circle", { class: "ring", r: RADIUS })];
  if (way) {
    const halfDeg = Math.min(2 * way.stdDeg, 179);
    const wedge = `M0 0 ${onRing(-halfDeg, RADIUS)}A${RADIUS} ${RADIUS} 0 ${Number(halfDeg > 90)} 1 ${onRing(halfDeg, RADIUS)}Z`;
    const arrow = svg("path", { class: way.isHunt && !way.isNorthUp && way.stdDeg < SURE_DEG ? "arrow" : "arrow unsure", d: ARROW });
    parts.push(svg("g", { id: "driving-arrow", transform: `rotate(${way.angleDeg})` }, svg("path", { class: "wedge", d: wedge }), arrow));
  }
  for (const [index, letter] of northDeg === null ? [] : [..."NESW"].entries()) {
    const [x, y] = onRing(northDeg + 90 * index, RADIUS - 9);
    parts.push(svg("text", { x, y, class: index ? "" : "north" }, letter));
  }
  return parts;
}

function turnText(way) {
  if (!way) return "No bearing";
  if (way.isNorthUp) return `${bearingText(way.angleDeg, 0)}, north up`;
  const sizeDeg = Math.abs(way.angleDeg);
  if (sizeDeg < AHEAD_DEG || sizeDeg > 180 - AHEAD_DEG) return sizeDeg < 90 ? "Ahead" : "Behind";
  return `${5 * Math.round(sizeDeg / 5)}° ${way.angleDeg > 0 ? "right" : "left"}`;
}

export function drawDriving(state, track, { offline, trouble }) {
  if (byId("driving").hidden) return;
  const { hunt } = state.station;
  const way = offline ? null : pointer(state, track);
  const northDeg = state.heading_deg !== null ? -state.heading_deg : way?.isNorthUp ? 0 : null;
  byId("driving-dial").replaceChildren(...dial(way, northDeg));
  byId("driving-signal").textContent = [state.station.preset, hunt.frequency_hz && `${megahertz(hunt.frequency_hz)} MHz`].filter(Boolean).join(" · ");
  byId("driving-turn").textContent = turnText(way);

  const hasDistance = !offline && state.position && hunt.distance_m !== null;
  byId("driving-distance").textContent = hasDistance ? distanceText(hunt.distance_m) : "—";
  const without = way && !way.isHunt ? "one reading, which may be an echo" : "no distance yet";
  byId("driving-detail").textContent = hasDistance ? `give or take ${distanceText(hunt.fix.radius_m)}` : without;

  const isHeard = !offline && hunt.snr_db !== null && hunt.age_s < SILENT_S;
  const silence = offline || hunt.age_s === null ? "no signal" : `silent for ${Math.round(hunt.age_s)} s`;
  byId("driving-level").textContent = isHeard ? `${Math.round(hunt.snr_db)} dB` : silence;
  byId("driving-bar").style.width = `${isHeard ? Math.min(100, Math.max(2, (100 * hunt.snr_db) / FULL_SCALE_DB)) : 0}%`;
  byId("driving-trouble").textContent = trouble[0] ?? hindrance(state);
  byId("driving-screen").textContent = screenStaysOn() ? "" : "This browser cannot keep the screen on. Lengthen the phone's screen timeout.";
}

// It has an address of its own, so that a reload keeps it and the Back button leaves it.
function followAddress() {
  const isOpen = location.hash === "#drive";
  byId("driving").hidden = !isOpen;
  keepScreenOn(isOpen);
}
addEventListener("hashchange", followAddress);
followAddress();
byId("open-driving").addEventListener("click", () => (location.hash = "drive"));
byId("close-driving").addEventListener("click", () => location.replace("#"));
