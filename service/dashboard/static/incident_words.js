// An incident in a line, for lists.

import { path } from "./api.js";
import { h } from "./dom.js";
import { chance, known, unit, when, words } from "./format.js";
import { tag, verdictLevel } from "./widgets.js";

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

export const incidentList = (incidents, current) =>
  h("ul", { class: "incidents" }, incidents.map((incident) =>
    h("li", { key: incident.id },
      h("a", { href: path`#/incidents/${incident.id}`, "aria-current": incident.id === current && "page" },
        h("span", { class: "line" }, h("strong", {}, headline(incident)), h("time", { class: "muted" }, when(incident.time))),
        h("span", { class: "tags" }, verdictTags(incident))))));
