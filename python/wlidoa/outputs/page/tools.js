// Elements and figures. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const wrapped = (angleDeg) => angleDeg - 360 * Math.round(angleDeg / 360);
export const centreHz = (track) => track.frequency_hz ?? track.offset_hz ?? 0;
export const megahertz = (hertz) => (hertz / 1e6).toFixed(3);

export function inHertz(megahertz) {
  // No radio reaches 100 GHz, so this was typed in Hz or kHz.
  const meant = [1e6, 1e3].map((unit) => megahertz / unit).find((one) => one >= 24);
  if (megahertz > 1e5) throw new Error(`frequencies are in MHz here, so ${megahertz} is too high; did you mean ${meant}?`);
  return megahertz && Math.round(megahertz * 1e6);
}

export const distanceText = (metres) =>
  metres < 995 ? `${Math.max(10, 10 * Math.round(metres / 10))} m` : `${(metres / 1e3).toFixed(metres < 1e4 ? 1 : 0)} km`;

// An angle always has a sign and a bearing has three digits, so that neither passes for the other.
export function angleText(angleDeg, digits = 1) {
  const size = Math.abs(wrapped(angleDeg)).toFixed(digits);
  return `${wrapped(angleDeg) < 0 && Number(size) ? "−" : "+"}${size}°`;
}

export function bearingText(bearingDeg, digits = 1) {
  const within = ((Number(bearingDeg.toFixed(digits)) % 360) + 360) % 360;
  return `${within.toFixed(digits).padStart(digits ? 4 + digits : 3, "0")}°`;
}

export const directionText = (track, digits = 1) =>
  track.bearing_deg === undefined ? angleText(track.angle_deg, digits) : bearingText(track.bearing_deg, digits);

// Where else a line's signal may come from, on the compass's own scale.
export const mirrorDeg = (track) => track.mirror_bearing_deg ?? 180 - track.angle_deg;
export const mirrorText = (track) => (track.bearing_deg === undefined ? angleText : bearingText)(mirrorDeg(track));

// The same hues as in the DOA Display.
export const colourOf = (angleDeg, maxAngleDeg) => `hsl(${360 * (angleDeg / (maxAngleDeg > 90 ? 360 : 230) + 0.4)} 100% 67%)`;

export function numberFrom(text, name) {
  const plain = text.normalize("NFKC").trim().replace(",", ".").replace("−", "-");
  if (plain === "") return null;
  if (!Number.isFinite(Number(plain))) throw new Error(`${name} must be a number, not "${text.trim()}"`);
  return Number(plain);
}

// Separated by spaces or semicolons, or by commas if those are not decimal ones.
export function numbersFrom(text, name) {
  const spaced = text.normalize("NFKC").trim().replace(/[,;]\s+|;/g, " ");
  const commasSeparate = spaced.includes(".") || /,\d*,/.test(spaced);
  return spaced.split(commasSeparate ? /[\s,]+/ : /\s+/).filter(Boolean).map((word) => numberFrom(word, name));
}
