// The list of incidents, for the morning review.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { chance, dateAndClock, known, unit, words } from "../format.js";
import { ACCUSATIONS, button, choice, heading, panel, table, tag, verdictLevel } from "../widgets.js";

const PAGE = 50;
const SHOWN = {
  "": ["All", {}],
  suspect: ["Suspected misoperations", { verdict: ACCUSATIONS }],
  waiting: ["Suspects awaiting review", { verdict: ACCUSATIONS, unreviewed: true }],
  unreviewed: ["Any verdict awaiting review", { unreviewed: true }],
  blind: ["Beyond capability", { verdict: "beyond_capability" }],
  undetermined: ["Undetermined", { verdict: "undetermined" }],
};

export function headline({ fault, sections, ring }) {
  if (ring?.no_trip) return "FPIs lit with no trip";
  const kind = fault?.type ? `${fault.type} fault` : "Fault";
  if (fault?.asset) return `${kind} on ${fault.asset}${known(fault.distance_km) ? ` at ${unit(fault.distance_km, "km", 1)}` : ""}`;
  if (sections.length) return `${kind}, likeliest on ${sections[0].asset} (${chance(sections[0].probability)})`;
  return fault ? `${kind}${fault.seen_at ? ` seen at ${fault.seen_at}` : ""}` : "Trip with no measured fault";
}

// As reviewed, where there is a review.
export function verdictTags({ operations, breakers, status }) {
  const standing = operations.map(({ relay, verdict, review }) => ({ relay, verdict: review?.verdict ?? verdict }));
  const correct = standing.filter(({ verdict }) => verdict === "correct").length;
  return [
    standing.filter(({ verdict }) => verdict !== "correct").map(({ relay, verdict }) => tag(`${words(verdict)}: ${relay}`, verdictLevel(verdict))),
    breakers.filter(({ result }) => ["failed", "slow"].includes(result))
      .map(({ breaker, result }) => tag(`Breaker ${result}: ${breaker}`, result === "failed" ? "high" : "medium")),
    correct > 0 && tag(`${correct} correct`),
    !operations.length && tag("No relay operated"),
    status === "provisional" && tag("Provisional"),
  ];
}

function reviewed({ operations }) {
  const done = operations.filter(({ review }) => review).length;
  if (operations.some(({ verdict, review }) => !review && ACCUSATIONS.includes(verdict))) return tag("Awaits review", "medium");
  return h("span", { class: "muted fixed" }, done ? `${done} of ${operations.length} reviewed` : "–");
}

export function incidentsPage(view) {
  const load = () => get("incidents", { ...SHOWN[view.query.show ?? ""]?.[1], cursor: view.query.cursor, limit: PAGE });
  const filters = { query: view.query, set: (changes) => view.set({ ...changes, cursor: "" }) };
  const render = ({ incidents, next }) => [
    heading("Incidents", "Newest first. Each is one fault, with everything that reacted to it.",
      choice("Show", "show", Object.entries(SHOWN).map(([value, [text]]) => [value, text]), filters)),
    panel({},
      table(["Time", "Incident", ">Cleared in", "Verdicts", "Review"], incidents.map((incident) => [
        incident.id,
        h("time", { class: "fixed" }, dateAndClock(incident.time)),
        [h("a", { href: path`#/incidents/${incident.id}` }, h("strong", {}, headline(incident))), h("p", { class: "muted" }, incident.summary)],
        unit(incident.fault?.clearing_ms, "ms"),
        h("span", { class: "tags" }, verdictTags(incident)),
        reviewed(incident),
      ]), view.query.show ? "No incident matches." : "No incidents yet. One appears here within seconds of a fault or a trip."),
      (next || view.query.cursor) && h("p", { class: "more" },
        view.query.cursor && button("Newest", () => view.set({ cursor: "" }), { key: "newest" }), " ",
        next && button("Older", () => view.set({ cursor: next }), { key: "older" }))),
  ];
  return { title: "Incidents", load, render };
}
