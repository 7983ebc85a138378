// Chooses the page from the address, and keeps it up to date.
//
// A page is a function of its `view` that gives { title, load, render, after?, everyMs? }. `load` fetches, `render`
// turns what it fetched into elements, and `after` does what needs them on the screen.

import { query, Refused, Unreachable } from "./api.js";
import { h, patch } from "./dom.js";
import { sentence } from "./format.js";
import { live, watch } from "./live.js";
import { alarmsPage } from "./pages/alarms.js";
import { auditPage } from "./pages/audit.js";
import { fleetPage } from "./pages/fleet.js";
import { healthPage } from "./pages/health.js";
import { incidentPage } from "./pages/incident.js";
import { incidentsPage } from "./pages/incidents.js";
import { overviewPage } from "./pages/overview.js";
import { ringPage } from "./pages/ring.js";
import { ringsPage } from "./pages/rings.js";
import { transformerPage, transformersPage } from "./pages/transformers.js";
import { trendsPage } from "./pages/trends.js";
import { drawShell, loginForm, unacknowledged } from "./shell.js";
import { empty } from "./widgets.js";

// For each section, its page without an id and with one.
const PAGES = new Map([
  ["", [overviewPage]],
  ["stations", [overviewPage, overviewPage]],
  ["alarms", [alarmsPage]],
  ["incidents", [incidentsPage, incidentPage]],
  ["rings", [ringsPage, ringPage]],
  ["transformers", [transformersPage, transformerPage]],
  ["trends", [trendsPage, trendsPage]],
  ["fleet", [fleetPage]],
  ["audit", [auditPage]],
  ["health", [healthPage]],
]);
const main = document.getElementById("page");
let shown = null;

const missingPage = () => ({ title: "Not found", load: () => Promise.reject(new Refused(404, "there is no such page")) });

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function open() {
  const [address, parameters] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, id] = address.split("/").map(decoded);
  const view = {
    id: id || null,
    query: Object.fromEntries(new URLSearchParams(parameters)),
    redraw: () => draw(entry),
    // Filters live in the address, so that a link or a reload keeps them.
    set(changes) {
      Object.assign(view.query, changes);
      history.replaceState(null, "", `#/${address}${query(view.query)}`);
      draw(entry);
      refresh(entry, true);
    },
  };
  const page = (PAGES.get(section)?.[id ? 1 : 0] ?? missingPage)(view);
  const entry = { section: section === "stations" ? "" : section, page, loadedAt: -Infinity };
  shown = entry;
  main.replaceChildren(empty("Loading…"));
  main.dataset.page = entry.section || "overview";
  delete main.dataset.stale;
  scrollTo(0, 0);
  changed();
}

async function refresh(entry, forced) {
  if (live.link !== "live" || (!forced && performance.now() - entry.loadedAt < (entry.page.everyMs ?? 0))) return;
  if (entry.loading) {
    entry.again = true;
    return;
  }
  entry.loading = true;
  try {
    Object.assign(entry, { data: await entry.page.load(), error: null, loadedAt: performance.now() });
  } catch (error) {
    if (!(error instanceof Refused || error instanceof Unreachable)) reportError(error);
    entry.error = error;
  }
  entry.loading = false;
  draw(entry);
  if (entry.again && entry === shown) {
    entry.again = false;
    refresh(entry, true);
  }
}

function draw(entry) {
  if (entry !== shown || !live.site || !(entry.data || entry.error)) return;
  const { page, data, error } = entry;
  const gone = error && (!data || error.status === 404);
  const old = error && !gone && live.link === "live";
  main.toggleAttribute("data-stale", Boolean(error && !gone));
  patch(main, [
    old && h("p", { class: "notice high", role: "alert", key: "old" }, `This page is not up to date. ${sentence(error.message)}`),
    gone ? h("p", { class: "empty", key: "gone" }, `${sentence(error.message)} `, h("a", { href: "#/" }, "Go to the overview")) : page.render(data),
  ]);
  if (!gone) page.after?.(main, data);
}

function changed() {
  drawShell(shown.section);
  const waiting = unacknowledged().length;
  const prefix = live.link === "lost" ? "NOT LIVE · " : waiting ? `(${waiting}) ` : "";
  document.title = `${prefix}${live.link === "login" ? "Log in" : shown.page.title} · Tripwatch`;
  if (live.link === "login") {
    shown.data = shown.error = null;
    patch(main, loginForm());
  }
  // What is on the page stays marked as old until it has been loaded afresh.
  if (live.link !== "live") {
    shown.loadedAt = -Infinity;
    if (live.link === "lost") shown.error = new Unreachable("The service does not answer.");
    draw(shown);
  }
  if (!document.hidden || !shown.data) refresh(shown);
}

addEventListener("hashchange", () => {
  open();
  document.querySelector("#bar [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  main.focus({ preventScroll: true });
});
addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.closest("input, textarea, select, dialog")) {
    event.preventDefault();
    document.getElementById("search")?.focus();
  }
});
addEventListener("resize", () => draw(shown));
document.getElementById("skip").onclick = () => main.focus();
setInterval(() => drawShell(shown.section), 1000);
open();
watch(changed);
