// Whether the data can be trusted: each source, the service's connections, and what was thrown away.

import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, byName, duration, known, NONE, number, percent, when, words } from "../format.js";
import { live } from "../live.js";
import { assetLink, bar, figure, figures, filterBox, heading, matches, panel, some, switcher, table, tag } from "../widgets.js";

const COMPLETE = 0.99;
// The default of the clock_skew alarm.
const SKEW_S = 2;
const CONNECTIONS = { phasors: "Phasors from the broker", events: "Events from the broker", output: "Findings to the broker", store: "Store", influx: "InfluxDB", reorder: "Frames awaiting late ones" };
const DROPPED = { queue_full: "Shed under load", repeated: "Repeats", late: "Too late to use" };

const gappy = (source) => source.completeness_pu < COMPLETE;
const skewed = (source) => Math.abs(source.clock_ahead_s) > SKEW_S;
const trouble = (source) => 4 * (source.status === "silent") + 2 * skewed(source) + gappy(source);
const skew = (source) => (skewed(source) ? tag(`${duration(Math.abs(source.clock_ahead_s))} ${source.clock_ahead_s > 0 ? "ahead" : "behind"}`, "medium") : duration(source.clock_ahead_s));
const heard = (source) => (source.heard ? ago(source.heard) : h("span", { class: "muted" }, "Not since the start"));
const rate = (seconds) => (seconds < 1 ? `${number(1 / seconds)} a second` : `Every ${duration(seconds)}`);

export function healthPage(view) {
  function sourcesPanel(streams, devices, minutes) {
    const ofStreams = view.query.show !== "devices";
    const wanted = (ofStreams ? streams : devices).filter(({ id, kind }) => matches(view, id, kind));
    const [shown, more] = some(wanted.sort((a, b) => trouble(b) - trouble(a) || byName(a.id, b.id)), view);
    const tools = [
      switcher("Kind of source", "show", [["streams", `Phasor streams ${number(streams.length)}`], ["devices", `Other devices ${number(devices.length)}`]], view, "streams"),
      filterBox("Filter sources", view),
    ];
    const rows = ofStreams
      ? table(["Terminal", "State", "Frames", `Complete, last ${minutes} min`, ">Mean delay", ">Worst delay", ">Clock skew", ">Last heard"], shown.map((one) => [
        one.id, assetLink(one.id), one.status === "silent" ? tag("Silent", "medium") : "Streaming", one.heard ? rate(one.interval_s) : NONE,
        known(one.completeness_pu) ? h("span", { class: "share" }, bar(one.completeness_pu, gappy(one) && "medium"), percent(one.completeness_pu, 1), gappy(one) && tag("Gaps", "medium")) : NONE,
        duration(one.mean_delay_s), duration(one.worst_delay_s), skew(one), heard(one),
      ]), streams.length ? "Nothing matches." : "No terminal has sent phasors yet.")
      : table(["Device", "Kind", ">Clock skew", ">Last heard"], shown.map((one) => [one.id, assetLink(one.id), words(one.kind), skew(one), heard(one)]), "Nothing matches.");
    const note = ofStreams
      ? "Delay is arrival less stamp. Skew is the stamp less the arrival of the quickest recent frame, so it includes the least delay."
      : "These speak only when something changes, so silence is no fault. Only a clock that is ahead can be told from a late message.";
    return panel({ title: "Sources", tools }, rows, more, h("p", { class: "text muted", key: "note" }, note));
  }

  function render({ sources, service, rejected, window_min }) {
    const streams = sources.filter(({ kind }) => kind === "terminal");
    const silent = streams.filter(({ status }) => status === "silent").length;
    const [gaps, clocks] = [streams.filter(gappy).length, sources.filter(skewed).length];
    const refused = rejected.recent.reduce((sum, { count }) => sum + count, 0);
    const shed = service.dropped.queue_full ?? 0;
    const names = [...new Set([...Object.keys(service.connections), ...Object.keys(service.queue_depths)])];
    const why = (name) => service.problems[name] ?? live.alarms.find(({ asset, active }) => asset === name && active)?.message;
    const state = (name) => (!(name in service.connections) ? NONE : service.connections[name] ? "Up" : [tag("Down", "high"), h("p", {}, why(name))]);
    return [
      heading("Data health", "A verdict is only as good as the data behind it."),
      figures(
        figure("Streams live", `${number(streams.length - silent)} of ${number(streams.length)}`, silent ? `${number(silent)} silent` : "None silent", silent > 0 && "medium"),
        figure("Streams with gaps", number(gaps), `Under ${percent(COMPLETE)} complete`, gaps > 0 && "medium"),
        figure("Clocks off", number(clocks), `By over ${SKEW_S} s`, clocks > 0 && "medium"),
        figure("Rejected", number(refused), "Listed below", refused > 0 && "low"),
        figure("Shed under load", number(shed), "Messages, since the start", shed > 0 && "high"),
        figure("Processing lag", duration(service.lag_s), `${number(service.frames)} frames so far`, service.lag_s > 1 && "medium")),
      h("div", { class: "beside", key: "sources" },
        h("div", {}, sourcesPanel(streams, sources.filter(({ kind }) => kind !== "terminal"), window_min)),
        h("div", {},
          panel({ title: "Connections and queues" }, table(["Part", "State", ">Waiting", ">Received"], names.map((name) => [
            name, CONNECTIONS[name] ?? words(name), state(name), number(service.queue_depths[name]), number(service.received[name]),
          ]))),
          panel({ title: "Not used, since the start" }, table(["Reason", ">Count"],
            Object.entries(service.dropped).filter(([, n]) => n).map(([reason, n]) => [reason, DROPPED[reason] ?? words(reason), number(n)]), "Every message has been used.")))),
      panel({ title: "Rejected messages" }, table(["Last", "Reason", "Source", ">Count", "What was wrong"], rejected.recent.map((one) => [
        `${one.reason} ${one.source}`, h("time", { class: "fixed" }, when(one.last)), tag(words(one.reason)), one.source, number(one.count),
        [h("p", {}, one.detail), one.excerpt && h("code", {}, one.excerpt)],
      ]), "None.")),
    ];
  }

  return { title: "Data health", everyMs: 3000, load: () => get("data-health"), render };
}
