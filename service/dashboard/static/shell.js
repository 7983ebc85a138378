// The top bar, the banner and the login.

import { post, request } from "./api.js";
import { h, patch, remembered } from "./dom.js";
import { ago, clock, clockSetting, dateAndClock, duration, zone } from "./format.js";
import { field, form } from "./forms.js";
import { live, poll, serviceNow } from "./live.js";
import { searchBox } from "./search.js";
import { button, priorityMark, toast, worstOf } from "./widgets.js";

const SECTIONS = [
  ["", "Overview"], ["alarms", "Alarms"], ["incidents", "Incidents"], ["rings", "Ring mains"],
  ["transformers", "Transformers"], ["trends", "Trends"], ["fleet", "Fleet"], ["audit", "Audit"], ["health", "Data health"],
];
const BEHIND_S = 10;
const LINKS = { live: "Live", lost: "Not live", connecting: "Connecting" };
const PROBLEMS = {
  phasors: "No phasors are coming from the broker",
  events: "No events are coming from the broker, so positions may be out of date",
  output: "Findings are not reaching the broker",
  store: "The store cannot be written",
};

export const unacknowledged = () => live.alarms.filter(({ state }) => state.endsWith("unacknowledged"));

export function drawShell(section) {
  document.body.dataset.link = live.link;
  patch(document.getElementById("bar"), [
    h("a", { class: "brand", href: "#/", key: "brand" },
      h("img", { src: "static/icon.svg", alt: "" }),
      h("span", {}, h("strong", {}, "Tripwatch"), h("small", {}, live.site?.name))),
    live.site && [navigation(section), searchBox()],
    h("div", { class: "tools", key: "tools" }, status(), themeButton(), account()),
  ]);
  patch(document.getElementById("banner"), banner());
}

function navigation(section) {
  const waiting = live.link === "live" ? unacknowledged() : [];
  const worst = worstOf(waiting);
  const badge = worst && h("span", { class: "badge", title: "Unacknowledged" }, priorityMark(worst), waiting.length);
  return h("nav", { "aria-label": "Pages" }, SECTIONS.map(([name, title]) =>
    h("a", { href: `#/${name}`, "aria-current": name === section && "page" }, title, name === "alarms" && badge)));
}

function status() {
  if (live.link === "login") return null;
  function toggle() {
    clockSetting.utc = !clockSetting.utc;
    remembered("utc", clockSetting.utc);
    poll();
  }
  const time = live.link === "live" && h("time", {}, `${clock(serviceNow())} ${zone()}`);
  return button([h("span", { class: "pulse" }), h("strong", {}, LINKS[live.link]), time], toggle,
    { id: "link", key: "link", class: "plain", title: "Switch between local time and UTC" });
}

function themeButton() {
  function toggle() {
    const { dataset } = document.documentElement;
    dataset.theme = dataset.theme === "dark" ? "light" : "dark";
    remembered("theme", dataset.theme);
  }
  const label = "Switch between light and dark";
  return button(h("span", { class: "half-moon" }), toggle, { key: "theme", class: "plain", title: label, "aria-label": label });
}

function account() {
  const logOut = () => request("DELETE", "session").then(poll, (error) => toast(error.message));
  return live.session?.login_required && [
    h("span", { class: "who" }, live.session.name, h("small", {}, live.session.role)),
    button("Log out", logOut, { key: "log-out" }),
  ];
}

function banner() {
  if (live.link === "lost") {
    return h("p", { class: "high", key: "lost" },
      h("strong", {}, "No connection to Tripwatch. Nothing on this page is live. "),
      live.refusal && `It answered: ${live.refusal} `,
      live.heardAt && `Last heard at ${dateAndClock(live.heardAt)} ${zone()}`,
      // A screen reader is told once, and not again as the time runs.
      live.heardAt && h("span", { "aria-hidden": "true" }, `, ${ago(live.heardAt)}`),
      live.heardAt && ". ", "Trying again…");
  }
  const problems = Object.keys(live.problems).map((name) => PROBLEMS[name] ?? `The ${name} connection is down`);
  if (live.lagS > BEHIND_S) problems.push(`Tripwatch is ${duration(live.lagS)} behind its input, and so are these values`);
  return live.link === "live" && problems.length > 0 && h("p", { class: "medium", key: "problems" },
    problems.map((problem) => h("strong", {}, `${problem}. `)),
    h("a", { href: "#/health" }, "See why"));
}

export const loginForm = () =>
  h("section", { class: "panel login", key: "login", "data-keep": true },
    h("h1", {}, "Log in"),
    form([
      field("Name", h("input", { name: "name", autocomplete: "username", autocapitalize: "none", autofocus: true })),
      field("Password", h("input", { name: "password", type: "password", autocomplete: "current-password", required: true })),
    ], "Log in", (values) => post("session", values)));
