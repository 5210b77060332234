// The map of the hunt. It is drawn by Leaflet, which the station serves if its computer has it.

import { byId, html, svg } from "./tools.js";

const REFRESH_MS = 2000;
const MOST_LATITUDE_DEG = 85;
const LIKELIHOOD_RGB = [240, 120, 20];
const NO_LEAFLET =
  "There is no map, because the station's computer lacks Leaflet. Run “sudo apt-get install libjs-leaflet” there, and reload this page. The hunt goes on without it.";
const NEAR_POLE = "This map cannot show places within five degrees of a pole. The fix and the saved files are still right.";

let map = null;
let loading = null;
let layers, car, tileServer;
let hunt = null;
let here = null;
let askedMs = -Infinity;
let showsAll = true;
let isFitting = false;
let onTap = null;

function tell(words) {
  byId("map-trouble").hidden = !words;
  byId("map-trouble").textContent = words;
}

const loaded = (element) =>
  new Promise((resolve, reject) => document.head.append(Object.assign(element, { onload: resolve, onerror: reject })));

async function makeMap(tiles) {
  await Promise.all([loaded(html("link", { rel: "stylesheet", href: "leaflet.css" })), loaded(html("script", { src: "leaflet.js" }))]);
  // Leaflet would read a credit as HTML, so that stands under the map as text.
  map = L.map("map", { attributionControl: false, maxZoom: 19, zoomSnap: 0.5, zoomAnimation: false, scrollWheelZoom: false }).setView([0, 0], 1);
  L.control.scale({ imperial: false }).addTo(map);
  if (tiles.file) {
    const zooms = { minNativeZoom: tiles.file.min_zoom, maxNativeZoom: tiles.file.max_zoom, minZoom: tiles.file.min_zoom - 2, maxZoom: 19 };
    L.tileLayer("tiles/{z}/{x}/{y}", { ...zooms, zIndex: 2 }).addTo(map);
  }
  if (tiles.server) tileServer = L.tileLayer(tiles.server, { maxZoom: 19, zIndex: 1 }).addTo(map);
  map.createPane("rays").style.zIndex = 300; // over the tiles, and under the likelihood
  layers = L.layerGroup().addTo(map);
  const shape = svg("svg", { viewBox: "-12 -12 24 24" }, svg("path"));
  car = L.marker([0, 0], { icon: L.divIcon({ html: shape, className: "car", iconSize: [26, 26] }), interactive: false, keyboard: false });
  map.on("dragstart zoomstart keydown", () => (showsAll &&= isFitting));
  map.on("click", (event) => onTap?.(event.latlng));
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  map.on("resize", fit);
}

// Longitudes go on past 180 degrees, so that a hunt across the date line stays in one piece.
function unwrapped([latitude, longitude]) {
  const first = (hunt?.route[0] ?? hunt?.fix ?? [0, longitude])[1];
  return [latitude, longitude - 360 * Math.round((longitude - first) / 360)];
}

// A jump in the route is a time when the station was off, and is not drawn.
function routeParts(route) {
  const steps = route.slice(1).map((place, index) => map.distance(route[index], place));
  const longest = Math.max(200, 10 * ([...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 0));
  const parts = [route.slice(0, 1)];
  for (const [index, step] of steps.entries()) {
    if (step > longest) parts.push([]);
    parts.at(-1).push(route[index + 1]);
  }
  return parts;
}

function likelihoodLayer({ corners, size, pixels }) {
  const canvas = html("canvas", { width: size, height: size });
  const colours = Uint8ClampedArray.from([...atob(pixels)].flatMap((level) => [...LIKELIHOOD_RGB, 15 * Math.sqrt(level.charCodeAt(0))]));
  canvas.getContext("2d").putImageData(new ImageData(colours, size), 0, 0);
  const [south, west] = unwrapped(corners[0]);
  return L.imageOverlay(canvas.toDataURL(), [[south, west], [corners[1][0], west + corners[1][1] - corners[0][1]]], { className: "likelihood" });
}

function drawLayers() {
  const style = (className) => ({ className, interactive: false });
  layers.clearLayers();
  if (hunt.likelihood) layers.addLayer(likelihoodLayer(hunt.likelihood));
  for (const ray of hunt.rays) layers.addLayer(L.polyline(ray.map(unwrapped), { ...style("ray"), pane: "rays" }));
  layers.addLayer(L.polyline(routeParts(hunt.route.map(unwrapped)), style("route")));
  if (hunt.fix) {
    layers.addLayer(L.polygon(hunt.region.map(unwrapped), style("region")));
    layers.addLayer(L.circleMarker(unwrapped(hunt.fix), { ...style("fix"), radius: 5 }));
  }
  const isPolar = [here, hunt.fix].some((place) => place && Math.abs(place[0]) > MOST_LATITUDE_DEG);
  tell(isPolar ? NEAR_POLE : "");
}

function fit() {
  const places = [...(hunt?.route ?? []), ...(hunt?.region ?? []), ...(here ? [here] : [])].map(unwrapped);
  isFitting = true;
  if (showsAll && places.length) {
    const bounds = L.latLngBounds(places);
    map.fitBounds(bounds.extend(bounds.getCenter().toBounds(800)), { padding: [24, 24], animate: false });
  }
  isFitting = false;
}

export async function refreshMap() {
  askedMs = Infinity;
  const reply = await fetch("api/map", { signal: AbortSignal.timeout?.(5 * REFRESH_MS) }).then((one) => one.json()).catch(() => null);
  askedMs = Date.now();
  if (!reply?.route || !map) return;
  hunt = reply;
  drawLayers();
  fit();
}

export function showAll() {
  showsAll = true;
  if (map) fit();
}

// Resolves to the place of the next tap.
export function nextTap() {
  byId("map").classList.add("asking");
  showsAll = false;
  return new Promise((resolve) => (onTap = resolve)).finally(() => byId("map").classList.remove("asking"));
}

export const bearingDeg = (from, to) => {
  const step = map.project(to, 20).subtract(map.project(from, 20));
  return ((Math.atan2(step.x, -step.y) * 180) / Math.PI + 360) % 360;
};

export function drawMap(state) {
  const { tiles } = state.station;
  loading ??= makeMap(tiles).catch(() => {
    for (const id of ["map", "map-key", "map-fit", "map-place"]) byId(id).hidden = true;
    tell(NO_LEAFLET);
  });
  if (!map) return;
  // What a page may load is settled when it is loaded.
  if (tiles.server && !tileServer) location.reload();
  if (tileServer) tiles.server ? tileServer.addTo(map) : tileServer.remove();
  const isOpenStreetMap = tiles.host.endsWith("openstreetmap.org");
  const serverCredit = isOpenStreetMap ? "© OpenStreetMap contributors, openstreetmap.org/copyright" : `Tiles from ${tiles.host}`;
  byId("map-credit").textContent = [tiles.file?.credit, tiles.server && serverCredit].filter(Boolean).join(" · ");
  byId("map").classList.toggle("tiled", Boolean(tiles.file || tiles.server));

  here = state.position && [state.position.latitude_deg, state.position.longitude_deg];
  if (here) {
    const path = car.setLatLng(unwrapped(here)).addTo(map).getElement().querySelector("path");
    path.setAttribute("d", state.heading_deg === null ? "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0" : "M0-11 8 8 0 4-8 8Z");
    path.setAttribute("transform", `rotate(${state.heading_deg ?? 0})`);
  } else car.remove();
  if (Date.now() - askedMs > REFRESH_MS && !document.hidden && byId("driving").hidden) refreshMap();
}
