// The list of incidents, for the morning review.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { dateAndClock, duration } from "../format.js";
import { headline, verdictTags } from "../incident_words.js";
import { recordsPanel, uploadButton } from "../records.js";
import { ACCUSATIONS, button, choice, heading, panel, table, tag } from "../widgets.js";

const PAGE = 50;
const SHOWN = {
  "": ["All", {}],
  suspect: ["Suspected misoperations", { verdict: ACCUSATIONS }],
  waiting: ["Suspects awaiting review", { verdict: ACCUSATIONS, unreviewed: true }],
  unreviewed: ["Any verdict awaiting review", { unreviewed: true }],
  blind: ["Beyond capability", { verdict: "beyond_capability" }],
  undetermined: ["Undetermined", { verdict: "undetermined" }],
};

function reviewed({ operations }) {
  const done = operations.filter(({ review }) => review).length;
  if (operations.some(({ verdict, review }) => !review && ACCUSATIONS.includes(verdict))) return tag("Awaits review", "medium");
  return h("span", { class: "muted fixed" }, done ? `${done} of ${operations.length} reviewed` : "–");
}

export function incidentsPage(view) {
  const load = () => Promise.all([
    get("incidents", { ...SHOWN[view.query.show ?? ""]?.[1], cursor: view.query.cursor, limit: PAGE }),
    get("records", { limit: 10 }),
  ]);
  const filters = { query: view.query, set: (changes) => view.set({ ...changes, cursor: "" }) };
  const render = ([{ incidents, next }, { records }]) => [
    heading("Incidents", "Newest first. Each is one fault, with everything that reacted to it.",
      choice("Show", "show", Object.entries(SHOWN).map(([value, [text]]) => [value, text]), filters), uploadButton()),
    panel({},
      table(["Time", "Incident", ">Cleared in", "Verdicts", "Review"], incidents.map((incident) => [
        incident.id,
        h("time", { class: "fixed" }, dateAndClock(incident.time)),
        [h("a", { href: path`#/incidents/${incident.id}` }, h("strong", {}, headline(incident))), h("p", { class: "muted" }, incident.summary)],
        duration(incident.fault?.clearing_ms / 1000 || null),
        h("span", { class: "tags" }, verdictTags(incident)),
        reviewed(incident),
      ]), view.query.show ? "No incident matches." : "No incidents yet. One appears here within seconds of a fault or a trip."),
      (next || view.query.cursor) && h("p", { class: "more" },
        view.query.cursor && button("Newest", () => view.set({ cursor: "" }), { key: "newest" }), " ",
        next && button("Older", () => view.set({ cursor: next }), { key: "older" }))),
    recordsPanel("Latest records", records),
  ];
  return { title: "Incidents", load, render };
}
