// What every page shares, and the watch on the service: is it there, and has anything happened?

import { get, Refused, request } from "./api.js";

const POLL_MS = 2000;
const SILENT_MS = 7000;
// Events come in bursts, and one reload serves them all.
const GATHER_MS = 150;

export const live = {
  // "connecting", "live", "lost" or "login"
  link: "connecting",
  refusal: null,
  session: null,
  site: null,
  assets: new Map(),
  alarms: [],
  problems: {},
  lagS: 0,
  heardAt: null,
  clockAheadMs: 0,
};
export const canOperate = () => live.session?.role === "operator";
export const serviceNow = () => Date.now() + live.clockAheadMs;

let changed = () => {};
let stream = null;
let timer = null;
let polling = false;
let again = false;
let waitingSince = performance.now();

export function watch(listener) {
  changed = listener;
  // A browser has few connections to one host, so a tab that nobody sees gives up its stream.
  document.addEventListener("visibilitychange", () => {
    waitingSince = performance.now();
    if (document.hidden) closeStream();
    else poll();
  });
  setInterval(() => {
    const silent = !document.hidden && performance.now() - waitingSince > SILENT_MS;
    if (silent && ["live", "connecting"].includes(live.link)) lose(null);
  }, 500);
  poll();
}

export async function poll() {
  clearTimeout(timer);
  if (polling) {
    again = true;
    return;
  }
  polling = true;
  try {
    await load();
  } catch (error) {
    if (error.status === 401) {
      Object.assign(live, { link: "login", session: null, site: null, alarms: [] });
      closeStream();
      changed();
    } else {
      lose(error instanceof Refused ? error.message : null);
    }
  }
  polling = false;
  timer = setTimeout(poll, again ? 3 * GATHER_MS : POLL_MS);
  again = false;
}

async function load() {
  const quickly = (route) => request("GET", route, undefined, SILENT_MS);
  const [status, session] = await Promise.all([quickly("status"), quickly("session")]);
  live.clockAheadMs = Date.parse(status.time) - Date.now();
  const { alarms } = await quickly("alarms");
  if (live.site?.revision !== status.revision) {
    waitingSince = performance.now();
    live.site = await get("site");
    live.assets = new Map(live.site.assets.map((asset) => [asset.id, asset]));
  }
  Object.assign(live, { link: "live", refusal: null, session, alarms, problems: status.problems, lagS: status.lag_s, heardAt: status.time });
  waitingSince = performance.now();
  if (!stream && !document.hidden) openStream();
  changed();
}

function lose(refusal) {
  Object.assign(live, { link: "lost", refusal });
  closeStream();
  changed();
}

// The stream only hastens the next poll, so the pages stay right behind a proxy that holds it back.
function openStream() {
  let gathering = null;
  stream = new EventSource("api/v1/stream");
  for (const kind of ["alarm", "incident", "event", "review", "reset"]) {
    stream.addEventListener(kind, () => {
      gathering ??= setTimeout(() => {
        gathering = null;
        poll();
      }, GATHER_MS);
    });
  }
  stream.onerror = closeStream;
}

function closeStream() {
  stream?.close();
  stream = null;
}
