// One incident: the service's own report of it, with its alarms and the engineer's review.

import { acknowledgeAll, alarmRow, inOrder, STATES } from "../alarm_list.js";
import { get, path, post, query } from "../api.js";
import { plotly, script } from "../charts.js";
import { h } from "../dom.js";
import { dateAndClock, words, zone } from "../format.js";
import { ask, field, nameField, noteField, signature } from "../forms.js";
import { headline, incidentList } from "../incident_words.js";
import { canOperate, live } from "../live.js";
import { recordsPanel, uploadButton } from "../records.js";
import { ACCUSATIONS, button, diagramAddress, empty, heading, panel, toast } from "../widgets.js";

const VERDICTS = ["correct", ...ACCUSATIONS, "beyond_capability", "undetermined"];
// Offered as the cause is typed. An engineer's own words are taken too.
const CAUSES = [
  "incorrect_settings", "scheme_logic", "design_error", "relay_failure", "lost_channel", "vt_failure", "ct_saturation",
  "ct_polarity", "dc_supply", "wiring_error", "left_after_work", "overreach", "high_resistance",
];

export function incidentPage(view) {
  const address = path`incidents/${view.id}`;
  let body = null;

  async function load() {
    const [incident, { alarms }, { incidents }, { records }] = await Promise.all([
      get(address), get("alarms", { incident: view.id, state: Object.keys(STATES) }), get("incidents", { limit: 8 }),
      get("records", { incident: view.id }),
    ]);
    const version = JSON.stringify([incident, records, canOperate()]);
    if (body?.version !== version) body = { version, ...(await get(`${address}/view`)) };
    return { incident, alarms, incidents, records, body };
  }

  function render({ incident, alarms, incidents, records }) {
    const faulted = incident.fault?.asset ?? incident.fault?.seen_at ?? incident.operations[0]?.relay;
    const ring = incident.ring && live.assets.get(incident.sections[0].asset)?.ring;
    const link = (text, href, more) => h("a", { class: "button", href, key: text, ...more }, text);
    return [
      heading(headline(incident), `${dateAndClock(incident.time)} ${zone()}`,
        ring && link("Ring main", path`#/rings/${ring}` + query({ incident: incident.id })),
        live.assets.has(faulted) && link("Diagram", diagramAddress(faulted)),
        uploadButton(),
        link("Download report", `api/v1/${address}/report.html`, { download: true, class: "button primary" })),
      h("div", { class: "incident", key: "incident" },
        h("div", { class: "report", "data-keep": true }),
        h("aside", {},
          panel({ title: "Alarms of this incident", tools: acknowledgeAll(alarms) },
            alarms.length ? h("ul", { class: "alarms brief" }, inOrder(alarms).map((alarm) => alarmRow(alarm, false)))
              : empty("None. An alarm that is raised again moves to the later incident.")),
          recordsPanel("Records", records, view.id),
          panel({ title: "Latest incidents", tools: h("a", { href: "#/incidents" }, "All") }, incidentList(incidents, view.id)))),
    ];
  }

  async function after(root, { incident, body }) {
    const holder = root.querySelector(".report");
    if (holder.body === body) return;
    holder.body = body;
    const { html, charts } = body;
    const focused = holder.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
    // The height is held while the charts are drawn again, so that the reader keeps their place.
    holder.style.minHeight = `${holder.offsetHeight}px`;
    // The one place where markup comes from the service, whose templates escape all that is in it.
    holder.innerHTML = html;
    for (const block of canOperate() && incident.status !== "withdrawn" ? holder.querySelectorAll(".ir-verdict[data-relay]") : []) {
      block.append(reviewButtons(incident.operations.find(({ relay }) => relay === block.dataset.relay), address) ?? "");
    }
    if (focused) [...holder.querySelectorAll("button")].find((one) => one.getAttribute("aria-label") === focused)?.focus({ preventScroll: true });
    try {
      if (Object.keys(charts).length) await Promise.all([plotly(), script("static/report/charts.js")]);
      if (holder.body.charts === charts) await window.drawIncidentCharts?.(holder, charts);
    } catch (error) {
      holder.body = null;
      toast(error.message);
    }
    holder.style.minHeight = "";
  }

  return { title: "Incident", load, render, after };
}

function reviewButtons(operation, address) {
  if (!operation) return null;
  const { relay, verdict, causes } = operation;
  function review(overrule) {
    const others = VERDICTS.filter((other) => other !== verdict);
    const offered = [...new Set([...causes, ...CAUSES])];
    ask(`${overrule ? "Overrule" : "Confirm"} the verdict on ${relay}`, [
      h("p", { class: "muted" }, `Tripwatch says: ${words(verdict).toLowerCase()}. The fleet figures follow your review.`),
      overrule && field("Verdict", h("select", { name: "verdict" }, others.map((value) => h("option", { value }, words(value))))),
      field("Cause", h("input", { name: "cause", list: "causes", maxlength: 100, autocomplete: "off", value: !overrule && causes[0] && words(causes[0]) })),
      h("datalist", { id: "causes" }, offered.map((cause) => h("option", { value: words(cause) }))),
      noteField(4000),
      nameField(),
    ], overrule ? "Overrule" : "Confirm", (values) => {
      const cause = offered.find((code) => words(code).toLowerCase() === values.cause.trim().toLowerCase()) ?? values.cause;
      return post(`${address}/reviews`, { relay, verdict: values.verdict ?? verdict, cause, note: values.note, by: signature() });
    });
  }
  return h("div", { class: "tools review" },
    button("Confirm", () => review(false), { "aria-label": `Confirm the verdict on ${relay}` }),
    button("Overrule", () => review(true), { "aria-label": `Overrule the verdict on ${relay}` }));
}
