// The waterfall: grey for power, and a colour for the direction of each emission. The newest row is on top.

import { byId, centreHz, colourOf, directionText, html } from "./tools.js";

const canvas = byId("waterfall");
const context = canvas.getContext("2d");
const LABEL_PX = 38;
const TAP_PX = 24;
let band = null;
let timesS = [];

const share = (hertz) => (hertz - band.low_hz) / band.width_hz;

function addRow(row) {
  const levels = Uint8Array.from(atob(row.pixels), (character) => character.charCodeAt(0));
  const continues = band && band.low_hz === row.low_hz && band.width_hz === row.width_hz && row.time_s > timesS[0];
  if (!continues) {
    canvas.width = levels.length; // which also clears it
    timesS = [];
  }
  band = row;
  timesS = [row.time_s, ...timesS].slice(0, canvas.height);
  context.drawImage(canvas, 0, 1);
  const line = context.createImageData(levels.length, 1);
  levels.forEach((level, column) => line.data.set([level, level, level, 255], 4 * column));
  context.putImageData(line, 0, 0);
}

function addMark(mark, maxAngleDeg) {
  const top = timesS.findIndex((timeS) => timeS <= mark.time_s + mark.duration_s);
  const bottom = timesS.findIndex((timeS) => timeS <= mark.time_s);
  if (top < 0) return;
  const width = Math.max(2, (canvas.width * mark.width_hz) / band.width_hz);
  const part = width / mark.angles_deg.length;
  mark.angles_deg.forEach((angleDeg, index) => {
    context.fillStyle = colourOf(angleDeg, maxAngleDeg);
    const left = canvas.width * share(mark.centre_hz) - width / 2 + index * part;
    context.fillRect(left, top, part, (bottom < 0 ? timesS.length : bottom + 1) - top);
  });
}

export function addToWaterfall({ rows, marks }, maxAngleDeg) {
  rows.forEach(addRow);
  for (const mark of band ? marks : []) addMark(mark, maxAngleDeg);
}

function placed(hertz, attributes, words) {
  const element = html("span", attributes, words);
  element.style.left = `${100 * share(hertz)}%`;
  return element;
}

function axis() {
  const least = (band.width_hz * 56) / canvas.clientWidth;
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(least))).find((one) => one >= least);
  const labels = [];
  for (let hertz = step * Math.ceil(band.low_hz / step); share(hertz) < 0.95; hertz += step) {
    if (share(hertz) > 0.05) labels.push(placed(hertz, {}, String(Number((hertz / 1e6).toFixed(6)))));
  }
  return labels;
}

export function drawBand(state, selected, pilot) {
  byId("band").hidden = !band;
  if (!band || !canvas.clientWidth) return;
  const taken = { lower: [], upper: [] };
  const live = state.tracks.filter((track) => track.live);
  const labels = live.sort((a, b) => (b === selected) - (a === selected) || b.power_db - a.power_db).flatMap((track) => {
    const acrossPx = canvas.clientWidth * share(centreHz(track));
    const row = Object.keys(taken).find((name) => taken[name].every((other) => Math.abs(other - acrossPx) > LABEL_PX));
    taken[row]?.push(acrossPx);
    const classes = `${row} ${track === selected ? "selected" : ""}`;
    return row ? [placed(centreHz(track), { class: classes }, directionText(track, 0))] : [];
  });
  byId("band-labels").replaceChildren(...labels);
  byId("band-axis").replaceChildren(...axis());
  frameSignal(byId("band-selection"), selected);
  frameSignal(byId("band-pilot"), pilot);
}

function frameSignal(frame, signal) {
  const place = signal ? share(centreHz(signal)) : -1;
  frame.hidden = place < 0 || place > 1;
  frame.style.left = `${100 * place}%`;
  frame.style.width = `calc(${(100 * (signal?.bandwidth_hz ?? 0)) / band.width_hz}% + 8px)`;
}

// The track or signal under a tap, and of several on one frequency the one that was heard last.
export function tapped(tracks, clientX) {
  const box = canvas.getBoundingClientRect();
  const distancePx = (track) => {
    const halfPx = (box.width * (track.bandwidth_hz ?? 0)) / band.width_hz / 2;
    return Math.max(0, Math.abs(box.left + box.width * share(centreHz(track)) - clientX) - halfPx);
  };
  const near = tracks.filter((track) => distancePx(track) < TAP_PX);
  return near.sort((a, b) => Math.round((distancePx(a) - distancePx(b)) / 4) || a.age_s - b.age_s)[0];
}
