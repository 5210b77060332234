// The dialog that helps to enter the array, with a drawing of what was typed.

import { hasToken, keepToken, post, toast } from "./requests.js";
import { byId, numberFrom, numbersFrom, svg } from "./tools.js";

const LIGHT_M_MHZ = 299.792458;
const dialog = byId("array-dialog");
const form = byId("array-form");
const fields = form.elements;
let state = null;
let offered = false;

function length(input, name) {
  const millimetres = numberFrom(input.value, name);
  if (!(millimetres > 0)) throw new Error(`Enter ${name.toLowerCase()}.`);
  return millimetres / 1000;
}

// Each gives the array as the station stores it, and each channel's place: forward and to the left, in metres.
const SHAPES = {
  circle() {
    const [sensors, radius] = [numberFrom(fields.sensors.value, "The number of antennas"), length(fields.radius_mm, "The radius")];
    if (!Number.isInteger(sensors) || sensors < 3 || sensors > 32) throw new Error("A circle has 3 to 32 antennas.");
    const turns = Array.from({ length: sensors }, (_, channel) => (2 * Math.PI * channel) / sensors);
    return [{ sensors, radius_m: radius }, turns.map((turn) => [radius * Math.cos(turn), -radius * Math.sin(turn)])];
  },
  line() {
    const [elements, step] = [numbersFrom(fields.points.value, "A grid point"), length(fields.spacing_mm, "The step")];
    return [{ elements, spacing_m: step }, elements.map((element) => [0, element * step])];
  },
  positions() {
    const lines = fields.positions_mm.value.split("\n").filter((line) => line.trim());
    const places = lines.map((line) => numbersFrom(line, "A position").map((millimetres) => millimetres / 1000));
    if (places.some((place) => place.length !== 2)) throw new Error("Each line needs two numbers, such as 120 -45.");
    return [{ positions_m: places }, places];
  },
};

function drawing(places, isCircle) {
  const [forwards, lefts] = [0, 1].map((axis) => places.map((place) => place[axis]));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => (isCircle ? 0 : Math.min(...values) + span(values) / 2);
  const scale = isCircle ? 66 / forwards[0] : Math.min(132 / span(forwards), 250 / span(lefts));
  return [
    svg("text", { x: 0, y: -96 }, "↑ front, 0°"),
    svg("text", { x: 128, y: 86 }, "+90° →"),
    svg("text", { x: -128, y: 86 }, "← −90°"),
    svg("text", { x: 0, y: 86 }, "seen from above"),
    ...(isCircle ? [svg("path", { class: "rule", d: "M0 0V-66A66 66 0 1 1 -.01 -66" })] : []),
    ...(Number.isFinite(scale) ? places : []).flatMap(([forward, left], channel) => {
      const [x, y] = [(middle(lefts) - left) * scale, (middle(forwards) - forward) * scale];
      return [svg("circle", { class: "antenna", cx: x, cy: y, r: 10 }), svg("text", { class: "channel", x, y }, channel)];
    }),
  ];
}

// Whether it suits the frequency, and the reason in words.
function advice(places, array) {
  const gaps = places.flatMap((one, index) => places.slice(0, index).map((other) => Math.hypot(one[0] - other[0], one[1] - other[1])));
  if (!gaps.length || Math.min(...gaps) === 0) throw new Error("Give two antennas or more, each in a place of its own.");
  const gap = array.spacing_m ?? Math.min(...gaps);
  const [low, high] = [0.2, 0.5].map((wavelengths) => Math.round((wavelengths * LIGHT_M_MHZ) / gap));
  const tuned = (state.frequency_hz ?? state.station.frequency_hz) / 1e6;
  const words = `Neighbours are ${Math.round(1000 * gap)} mm apart, which suits ${low} to ${high} MHz.`;
  if (tuned > high) return [false, `${words} At ${Math.round(tuned)} MHz it can confuse directions.`];
  return tuned && tuned < low ? [false, `${words} At ${Math.round(tuned)} MHz its angles are coarse.`] : [true, words];
}

function say(good, words) {
  byId("array-advice").className = good ? "" : "bad";
  byId("array-advice").textContent = words;
}

function redraw() {
  const shape = fields.shape.value;
  for (const group of form.querySelectorAll("[data-shape]")) group.hidden = group.dataset.shape !== shape;
  byId("array-token").hidden = hasToken();
  let places = shape === "circle" ? [0, 1, 2, 3, 4].map((k) => [Math.cos(0.4 * Math.PI * k), -Math.sin(0.4 * Math.PI * k)]) : [];
  try {
    const [array, typed] = SHAPES[shape]();
    say(...advice((places = typed), array));
  } catch (error) {
    say(false, error.message);
  }
  byId("array-drawing").replaceChildren(...drawing(places, shape === "circle"));
}

function open() {
  const { array } = state.station;
  const millimetres = (metres) => String(Number((1000 * metres).toFixed(3)));
  if (array?.shape in SHAPES) fields.shape.value = array.shape;
  if (array?.radius_m) [fields.sensors.value, fields.radius_mm.value] = [array.sensors, millimetres(array.radius_m)];
  if (array?.elements) [fields.points.value, fields.spacing_mm.value] = [array.elements.join(" "), millimetres(array.spacing_m)];
  if (array?.positions_m) fields.positions_mm.value = array.positions_m.map((place) => place.map(millimetres).join(" ")).join("\n");
  redraw();
  dialog.showModal();
}

form.addEventListener("input", redraw);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    if (!hasToken()) keepToken(fields.token.value);
    await post("settings", { array: { shape: fields.shape.value, ...SHAPES[fields.shape.value]()[0] } });
    dialog.close();
    toast("the array is set; check it with a transmitter to its right, which must read +90°");
  } catch (error) {
    byId("array-token").hidden = hasToken();
    say(false, error.message);
  }
});
byId("open-array").addEventListener("click", open);
byId("array-cancel").addEventListener("click", () => dialog.close());

export function offerArray(latest) {
  state = latest;
  if (state.station?.needs_array && !offered) {
    offered = true;
    open();
  }
}
