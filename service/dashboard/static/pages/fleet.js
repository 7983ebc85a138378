// How the protection has done over a period.

import { get } from "../api.js";
import { h } from "../dom.js";
import { count, known, NONE, number, words } from "../format.js";
import { serviceNow } from "../live.js";
import { bar, empty, figure, figures, heading, panel, switcher, table, verdictLevel } from "../widgets.js";

const PERIODS = [["1", "1 day"], ["7", "1 week"], ["30", "30 days"], ["365", "1 year"], ["all", "All"]];
const inPercent = (value) => (known(value) ? `${number(value, 1)}%` : NONE);

function counts(title, tally, nothing, { name = words, level = () => null } = {}) {
  const entries = Object.entries(tally);
  const most = Math.max(0, ...Object.values(tally));
  return panel({ title }, most
    ? h("ul", { class: "shares text" }, entries.map(([key, n]) => h("li", { key }, h("span", {}, name(key)), bar(n / most, level(key)), h("strong", {}, number(n)))))
    : empty(nothing));
}

export function fleetPage(view) {
  function load() {
    const days = Number(view.query.days);
    return get("fleet", { since: days > 0 && new Date(serviceNow() - days * 86400000).toISOString() });
  }

  function render(fleet) {
    const { confirmed, overruled, unreviewed_suspects: waiting } = fleet.reviews;
    const spread = (label, { count: n, min, median, p95, max }) => [label, label, n, ...[min, median, p95, max].map((value) => number(value, 1))];
    const asIs = { name: (key) => key };
    return [
      heading("Fleet figures", `An engineer's review takes the place of Tripwatch's verdict: ${number(confirmed)} confirmed, ${number(overruled)} overruled.`,
        switcher("Period", "days", PERIODS, view, "all")),
      figures(
        figure("Incidents", number(fleet.incidents), count(fleet.faults, "fault")),
        figure("Suspected misoperations", number(fleet.misoperations),
          waiting ? h("a", { href: "#/incidents?show=waiting" }, `${number(waiting)} awaiting review`) : "None awaiting review", waiting > 0 && "medium"),
        figure("Misoperation rate", inPercent(fleet.misoperation_rate_percent), "Of the operations judged"),
        figure("SPI", inPercent(fleet.spi_percent), "Faults rightly cleared"),
        figure("PEPI", inPercent(fleet.pepi_percent), "Relays that did their duty"),
        figure("NSF", number(fleet.nsf), "Breaker trips with no fault")),
      h("div", { class: "columns", key: "counts" },
        counts("Verdicts", fleet.verdicts, "No relay has been judged.", { level: verdictLevel }),
        counts("Causes of misoperations", fleet.causes, "None."),
        counts("PRC-004 categories", fleet.categories, "None.")),
      h("div", { class: "columns", key: "faults" },
        panel({ title: "Faults" }, table(["Measured", ">Faults", ">Least", ">Median", ">95%", ">Most"],
          [spread("Clearing time, ms", fleet.clearing_ms), spread("Resistance, Ω", fleet.resistance_ohm)])),
        counts("Faults by resistance", fleet.faults_by_resistance, "No fault's resistance is known.", asIs),
        counts("Voltage dips by NRS 048 class", fleet.dips, "None.", asIs),
        Object.keys(fleet.dips_over_yearly_limit).length > 0
          && counts("Dips over the yearly limit", fleet.dips_over_yearly_limit, "", { ...asIs, level: () => "medium" })),
      panel({ title: "By relay model" },
        table(["Model", ">Operations", ">Misoperations", ">Share of misoperations", ">Share of those installed"], fleet.models.map((row) => [
          row.model, row.model === "unknown" ? h("span", { class: "muted" }, "No model in the site file") : row.model,
          number(row.operations), number(row.suspects), inPercent(row.share_of_suspects_percent), inPercent(row.share_of_installed_percent),
        ]), "The site has no relays.")),
    ];
  }

  return { title: "Fleet figures", everyMs: 10000, load, render };
}
