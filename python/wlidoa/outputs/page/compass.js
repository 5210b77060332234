// The compass. North is up if the heading is known, and otherwise the array's front.

import { angleText, bearingText, byId, colourOf, mirrorDeg, svg } from "./tools.js";

const RIM = 100;
const BADGE = 7;
const CARDINALS = { 0: "N", 90: "E", 180: "S", 270: "W" };

const at = (deg, radius) => [radius * Math.sin((deg * Math.PI) / 180), -radius * Math.cos((deg * Math.PI) / 180)];

function ray(deg, from, to, attributes = {}) {
  const [[x1, y1], [x2, y2]] = [at(deg, from), at(deg, to)];
  return svg("line", { x1, y1, x2, y2, ...attributes });
}

function label(deg, radius, words, attributes = {}) {
  const [x, y] = at(deg, radius);
  return svg("text", { x, y, ...attributes }, words);
}

function dial(headingDeg) {
  const parts = [RIM / 3, (2 * RIM) / 3, RIM].map((r) => svg("circle", { r, class: "rule" }));
  for (let deg = 0; deg < 360; deg += 5) {
    parts.push(ray(deg, RIM - (deg % 30 ? 2.5 : 6), RIM, { class: "tick" }));
    if (deg % 30) continue;
    const cardinal = headingDeg === null ? deg === 0 && "front" : CARDINALS[deg];
    const words = cardinal || (headingDeg === null ? angleText(deg, 0).replace(/.180/, "180") : bearingText(deg, 0));
    parts.push(label(deg, RIM + 12, words, cardinal ? { class: "cardinal" } : {}));
  }
  const arrow = svg("path", { d: "M0 -13 6 6 0 2 -6 6Z", class: "forward", transform: `rotate(${headingDeg ?? 0})` });
  arrow.append(svg("title", {}, "The array's front"));
  return [parts, arrow];
}

function needle(track, deg, classes, colour, badges) {
  // Inward until its badge is clear of those already drawn.
  const isClear = (radius) => badges.every(([x, y]) => Math.hypot(x - at(deg, radius)[0], y - at(deg, radius)[1]) > 2 * BADGE);
  const radius = [86, 70, 54, 38].find(isClear) ?? 86;
  const [cx, cy] = at(deg, radius);
  badges.push([cx, cy]);
  const half = Math.min(Math.max(2 * track.std_deg, 1), 89);
  return svg(
    "g",
    { class: ["track", ...classes].join(" "), "data-track": track.id },
    svg("path", { class: "wedge", d: `M0 0L${at(deg - half, RIM)}A${RIM} ${RIM} 0 0 1 ${at(deg + half, RIM)}Z` }),
    ray(deg, 0, RIM),
    svg("circle", { cx, cy, r: BADGE, fill: colour }),
    label(deg, radius, track.id),
  );
}

export function drawCompass(state, selected) {
  const badges = [];
  const rank = (track) => 2 * (track === selected) + track.live;
  const needles = [...state.tracks].sort((a, b) => rank(b) - rank(a)).flatMap((track) => {
    const classes = [track === selected ? "selected" : "", track.live ? "" : "old"];
    const colour = colourOf(track.angle_deg, state.max_angle_deg);
    // A track keeps its bearing when the heading is lost, but the dial then shows angles.
    const drawn = state.heading_deg === null ? { angle_deg: track.angle_deg } : track;
    const own = needle(track, drawn.bearing_deg ?? drawn.angle_deg + (state.heading_deg ?? 0), classes, colour, badges);
    return state.max_angle_deg > 90 ? [own] : [own, needle(track, mirrorDeg(drawn), [...classes, "mirror"], colour, badges)];
  });
  const [scale, arrow] = dial(state.heading_deg);
  byId("compass").replaceChildren(...scale, ...needles.reverse(), arrow);
}
