// Changes to the station, and the token that they need.

import { byId } from "./tools.js";

const TOAST_MS = 5000;
let toastTimer;

export function toast(words) {
  byId("toast").textContent = words;
  byId("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

export const hasToken = () => localStorage.getItem("token") !== null;
export const keepToken = (token) => localStorage.setItem("token", token.trim());

// The printed address has the token after the #, which a browser sends to no one. It leaves the address bar at once.
function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    keepToken(token);
    history.replaceState(null, "", location.pathname);
  }
}
takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress);

// `fields` may be a file, which is sent as it is.
export async function ask(action, fields) {
  const headers = { Authorization: `Bearer ${encodeURIComponent(localStorage.getItem("token"))}`, "Content-Type": "application/json" };
  const reply = await fetch(`api/${action}`, { method: "POST", headers, body: fields instanceof Blob ? fields : JSON.stringify(fields) }).catch(() => {
    throw new Error("the station does not answer, so nothing was changed");
  });
  if (reply.status === 401) localStorage.removeItem("token");
  if (!reply.ok) throw new Error((await reply.json()).error);
  return reply.json();
}

export async function post(action, fields) {
  await ask(action, fields);
}

export const postOrTell = (action, fields) => post(action, fields).catch((error) => toast(error.message));

// The action is given the form's fields, and returns what to tell the user, if anything.
export function onSubmit(id, action) {
  byId(id).addEventListener("submit", async (event) => {
    event.preventDefault();
    const words = await action(event.target.elements).catch((error) => error.message);
    if (words) toast(words);
  });
}
