// The hunt's card: the fix in words, and the buttons around the map.

import { bearingDeg, drawMap, nextTap, refreshMap, showAll } from "./map.js";
import { drawGps } from "./phone.js";
import { hasToken, post, postOrTell, toast } from "./requests.js";
import { bearingText, byId, distanceText, megahertz } from "./tools.js";

let station = null;

// What keeps good bearings from being added to the hunt, or nothing.
export function hindrance(state) {
  if (state.station.hunt.paused) return "The hunt is paused.";
  if (!state.position) return "The hunt needs a position, from GPS or from a tap on the map.";
  if (state.heading_deg === null) return "The hunt needs a heading. GPS gives one once you move.";
  return state.conditions.calibration.ok ? "" : `Calibration: ${state.conditions.calibration.text}.`;
}

function fixText({ fix, distance_m, bearing_deg, bearing_std_deg }) {
  if (fix) {
    const away = distance_m === null ? "" : `, ${distanceText(distance_m)} away`;
    return `${fix.latitude_deg.toFixed(5)}, ${fix.longitude_deg.toFixed(5)}, within ${distanceText(fix.radius_m)}${away}.`;
  }
  if (bearing_deg === null) return "No fix yet.";
  return `No fix yet. The bearing is ${bearingText(bearing_deg, 0)} ±${Math.ceil(2 * bearing_std_deg)}°; drive across it.`;
}

export function drawHunt(state) {
  station = state.station;
  const { hunt, tiles } = station;
  // From then on the map comes first on the page.
  if (hunt.fix || state.position?.speed_m_s > 1) document.body.classList.add("hunting");
  byId("hunt-signal").textContent = hunt.frequency_hz ? `${megahertz(hunt.frequency_hz)} MHz` : "no signal yet";
  byId("hunt-fix").textContent = `${fixText(hunt)} ${hindrance(state)}`;
  byId("hunt-controls").disabled = !hasToken();
  byId("hunt-pause").textContent = hunt.paused ? "Go on" : "Pause";
  byId("map-unplace").hidden = !station.location;
  byId("use-tiles").checked = station.use_tile_server;
  byId("tile-host").textContent = tiles.host.split("//")[1];
  drawMap(state);
  drawGps(state);
}

async function replaceHunt(action, fields, words) {
  await post(action, fields).then(() => toast(words), (error) => toast(error.message));
  showAll();
  refreshMap();
}

async function placeByTaps() {
  toast("tap where you are");
  const place = await nextTap();
  toast("now tap a place that the array's front points at");
  const heading_deg = Math.round(bearingDeg(place, await nextTap()));
  const location = [place.lat, place.wrap().lng].map((degrees) => Number(degrees.toFixed(6)));
  toast(`placed, facing ${bearingText(heading_deg, 0)}; press Pause before you move`);
  await postOrTell("settings", { location, heading_deg });
}

const CLICKS = {
  "map-fit": showAll,
  "map-place": placeByTaps,
  "map-unplace": () => postOrTell("settings", { location: null, heading_deg: null }),
  "hunt-pause": () => postOrTell("pause_hunt", { on: !station.hunt.paused }),
  "hunt-reset": () => confirm("End this hunt, and start a new one?") && replaceHunt("reset_hunt", {}, "a new hunt has begun"),
  "hunt-open": () => byId("hunt-file").click(),
  "use-tiles": () => postOrTell("settings", { use_tile_server: !station.use_tile_server }),
};
for (const [id, action] of Object.entries(CLICKS)) byId(id).addEventListener("click", action);

byId("hunt-file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await replaceHunt("open_hunt", target.files[0], `opened ${target.files[0].name}`);
  target.value = "";
});
