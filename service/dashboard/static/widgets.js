// The parts that pages are made of.

import { path, query } from "./api.js";
import { h, svg } from "./dom.js";
import { count, number, sentence } from "./format.js";
import { live } from "./live.js";

export const PRIORITIES = ["high", "medium", "low"];
export const ACCUSATIONS = ["unnecessary_trip", "failure_to_trip", "slow_trip"];
// None is a square or a circle, which are switchgear on the diagram.
const SHAPES = { high: "M-4-9H4L9-4V4L4 9H-4L-9 4V-4Z", medium: "M0-10 10.5 8H-10.5Z", low: "M0-10 10 0 0 10-10 0Z" };
const ROWS_SHOWN = 100;

// A priority has a shape and a number as well as a colour.
export const priorityShape = (priority) => [
  svg("path", { class: ["mark", priority], d: SHAPES[priority] }),
  svg("text", { class: "mark-number", y: priority === "medium" ? 6 : 4 }, PRIORITIES.indexOf(priority) + 1),
];
export const priorityMark = (priority) =>
  svg("svg", { class: "priority", viewBox: "-11 -11 22 22", role: "img", "aria-label": `${priority} priority` },
    priorityShape(priority));

export const worstOf = (alarms) => PRIORITIES.find((priority) => alarms.some((alarm) => alarm.priority === priority));

export const tag = (text, level) => h("span", { class: ["tag", level] }, text);
export const empty = (text) => h("p", { class: "empty" }, text);
export const button = (text, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, text);

export const verdictLevel = (verdict) =>
  ACCUSATIONS.includes(verdict) ? "high" : { beyond_capability: "medium", undetermined: "low" }[verdict];

export const heading = (title, about, ...tools) =>
  h("div", { class: "heading", key: "heading" },
    h("div", {}, h("h1", {}, title), about && h("p", { class: "muted" }, about)),
    h("div", { class: "tools" }, tools));

export const panel = ({ title, tools, ...attributes }, ...body) =>
  h("section", { key: title, "aria-label": title, ...attributes, class: ["panel", attributes.class].flat() },
    title && h("header", {}, h("h2", {}, title), h("div", { class: "tools" }, tools)),
    body);

export const figure = (label, value, note, level) =>
  h("div", { class: ["figure", level], key: label },
    h("dt", {}, label),
    h("dd", { class: "value" }, value),
    note && h("dd", { class: "muted" }, note));
export const figures = (...items) => h("dl", { class: "figures", key: "figures" }, items);

export const bar = (share, level) =>
  h("span", { class: ["bar", level], "aria-hidden": "true" },
    h("span", { style: `width: ${Math.min(100, Math.max(0, 100 * share)).toFixed(1)}%` }));

// A header that begins with ">" is of a column of numbers. A row is its key, then its cells.
export function table(headers, rows, nothing) {
  if (!rows.length) return empty(nothing);
  const numeric = (index) => headers[index].startsWith(">") && "number";
  return h("div", { class: "table" },
    h("table", {},
      h("thead", {}, h("tr", {}, headers.map((name, index) => h("th", { class: numeric(index), scope: "col" }, name.replace(/^>/, ""))))),
      h("tbody", {}, rows.map(([key, ...cells]) =>
        h("tr", { key }, cells.map((cell, index) => h("td", { class: numeric(index) }, cell)))))));
}

// The first of many items, and a way to see more.
export function some(items, view, name = "shown") {
  const shown = Number(view.query[name]) || ROWS_SHOWN;
  const more = items.length > shown && h("p", { class: "more", key: "more" },
    `${number(shown)} of ${count(items.length, "row")} `,
    button("Show more", () => view.set({ [name]: shown * 3 })));
  return [items.slice(0, shown), more];
}

export const choice = (label, name, options, view, usual = "") =>
  h("label", { class: "choice", key: name }, h("span", {}, label),
    h("select", { onchange: (event) => view.set({ [name]: event.target.value }) },
      options.map(([value, text]) => h("option", { key: value, value, selected: value === (view.query[name] ?? usual) }, text))));

export const switcher = (label, name, options, view, usual) =>
  h("div", { class: "switcher", role: "group", "aria-label": label, key: name },
    options.map(([value, text]) =>
      button(text, () => view.set({ [name]: value }), { "aria-pressed": String(value === (view.query[name] ?? usual)) })));

export const filterBox = (label, view) =>
  h("input", {
    type: "search", key: "filter", placeholder: label, "aria-label": label, value: view.query.text,
    oninput: (event) => view.set({ text: event.target.value }),
  });

export function matches(view, ...texts) {
  const haystack = texts.join(" ").toLowerCase();
  return (view.query.text ?? "").toLowerCase().split(/\s+/).every((word) => haystack.includes(word));
}

export function diagramAddress(id) {
  const { station, ring, kind, terminal, device } = live.assets.get(id);
  if (ring && !live.site.one_page && kind !== "breaker") return path`#/rings/${ring}` + query({ find: device ?? id });
  return (live.site.one_page ? "#/" : path`#/stations/${station}`) + query({ find: terminal ?? id });
}

// The page that says most about an id. A service alarm's asset is not in the site, and has none.
export function assetLink(id) {
  const asset = live.assets.get(id);
  if (!asset) return h("span", {}, id);
  const own = { transformer: path`#/transformers/${id}`, fpi: asset.ring && path`#/rings/${asset.ring}` + query({ find: id }) };
  return h("a", { href: own[asset.kind] || diagramAddress(id) }, id);
}

export function toast(text) {
  const note = h("p", {}, sentence(text));
  document.getElementById("toast").replaceChildren(note);
  setTimeout(() => note.remove(), 6000);
}
