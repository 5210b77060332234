// The GPS receiver and the screen of the device that shows the page. Browsers lend both only to HTTPS and localhost.

import { hasToken, post } from "./requests.js";
import { byId } from "./tools.js";

const STANDING_M_S = 0.3;
const REPEAT_MS = 2000;
const MOST_ERROR_M = 50;
const canLocate = isSecureContext && "geolocation" in navigator;
let watch = null;
let repeatTimer;
let gpsWords = "";
let wakeLock = null;
let wantsScreen = false;

function send({ latitude, longitude, speed, heading }, age_s) {
  const fields = { latitude_deg: latitude, longitude_deg: longitude, speed_m_s: speed, course_deg: heading, age_s };
  post("position", fields).catch((error) => (gpsWords = error.message));
}

function onPosition({ coords, timestamp }) {
  clearInterval(repeatTimer);
  // A laptop guesses its place from the networks around it.
  const isUsable = coords.accuracy <= MOST_ERROR_M;
  gpsWords = `${isUsable ? "good" : "not used, since it is only good"} to ${Math.ceil(coords.accuracy)} m`;
  if (!isUsable) return;
  send(coords, (Date.now() - timestamp) / 1000);
  // A browser reports only changes, and the station forgets a receiver that is silent.
  if ((coords.speed ?? 0) < STANDING_M_S) repeatTimer = setInterval(() => document.hidden || send(coords, 0), REPEAT_MS);
}

function onError(error) {
  clearInterval(repeatTimer);
  const isDenied = error.code === error.PERMISSION_DENIED;
  if (isDenied) useGps(false);
  gpsWords = isDenied ? "the browser was not allowed to; use gpsd, or tap your position" : "no fix";
}

function useGps(on) {
  if (watch !== null) navigator.geolocation.clearWatch(watch);
  clearInterval(repeatTimer);
  watch = on ? navigator.geolocation.watchPosition(onPosition, onError, { enableHighAccuracy: true }) : null;
  gpsWords = on ? "waiting for a fix" : "";
  localStorage.setItem("gps", on ? "on" : "");
  byId("use-phone").checked = on;
  holdScreen();
}

export function drawGps(state) {
  const isOverruled = watch !== null && state.station.location;
  const words = !canLocate ? "browsers allow that only over HTTPS; use gpsd, or tap your position" : isOverruled ? "the typed position is used in its place" : gpsWords;
  byId("phone-state").textContent = words && `(${words})`;
}

// The browser lets go of the screen whenever the page is hidden. A dark screen would stop the GPS too.
async function holdScreen() {
  const isWanted = () => (wantsScreen || watch !== null) && !document.hidden;
  const taken = isWanted() ? await navigator.wakeLock?.request("screen").catch(() => null) : null;
  wakeLock?.release();
  wakeLock = taken;
  if (!isWanted()) taken?.release();
}

export function keepScreenOn(on) {
  wantsScreen = on;
  holdScreen();
}

export const screenStaysOn = () => Boolean(wakeLock && !wakeLock.released);

document.addEventListener("visibilitychange", holdScreen);
byId("use-phone").disabled = !canLocate;
byId("use-phone").addEventListener("change", ({ target }) => useGps(target.checked));
if (canLocate && hasToken() && localStorage.getItem("gps")) useGps(true);
