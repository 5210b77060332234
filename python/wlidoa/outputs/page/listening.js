// Plays the selected signal. The station makes the sound only while a page keeps asking for it.

import { ask, toast } from "./requests.js";
import { byId } from "./tools.js";

const POLL_MS = 200;
const CUSHION_S = 0.4;
const LONGEST_DELAY_S = 2;
const buttons = [...byId("listening").querySelectorAll("button")];
let playing = null;

function play(session, { samples, sample_rate: rate }) {
  const values = new Int16Array(Uint8Array.from(atob(samples), (letter) => letter.charCodeAt(0)).buffer);
  const { context } = session;
  // A radio's clock that runs faster than the loudspeaker's would otherwise add delay without end.
  if (!values.length || session.endS > context.currentTime + LONGEST_DELAY_S) return;
  const buffer = context.createBuffer(1, values.length, rate);
  buffer.copyToChannel(Float32Array.from(values, (value) => value / 32768), 0);
  const source = new AudioBufferSourceNode(context, { buffer });
  source.connect(context.destination);
  if (session.endS <= context.currentTime) session.endS = context.currentTime + CUSHION_S;
  source.start(session.endS);
  session.endS += buffer.duration;
}

async function fetchSound(session) {
  for (let after = null; session === playing; await new Promise((done) => setTimeout(done, POLL_MS))) {
    const sound = await ask("listen", { mode: session.mode, after });
    if (session === playing) play(session, sound);
    after = sound.next;
  }
}

function listen(mode) {
  playing?.context.close();
  // A browser lets only a tap start sound, so the context is made here.
  const session = (playing = mode && { mode, context: new AudioContext(), endS: 0 });
  for (const button of buttons) {
    button.setAttribute("aria-pressed", button.value === mode);
    button.classList.toggle("quiet", button.value !== mode);
  }
  if (!session) return;
  fetchSound(session).catch((error) => {
    if (session !== playing) return;
    listen(null);
    toast(`No sound: ${error.message}`);
  });
}

for (const button of buttons) button.addEventListener("click", () => listen(button.value === playing?.mode ? null : button.value));
