// One ring main, cable by cable as a crew would walk it. It is made to be used on a phone.

import { alarmList, inOrder, inView } from "../alarm_list.js";
import { get, path, post } from "../api.js";
import { h } from "../dom.js";
import { ago, chance, count, known, percent, sentence, unit, when } from "../format.js";
import { ask, field, radios } from "../forms.js";
import { canOperate, live, serviceNow } from "../live.js";
import { deviceState, deviceSymbol, faultSymbol, icon, lampSymbol } from "../symbols.js";
import { bar, button, heading, panel, tag, toast } from "../widgets.js";

const LAMPS = { lit: "Lit", dark: "Dark", unknown: "Unknown", stale: "Stuck lit" };
const DEEPEST = 3;

export function ringPage(view) {
  async function load() {
    const ring = await get(path`rings/${view.id}`);
    const asked = view.query.incident;
    if (asked && asked !== ring.incident?.id) return { ring, incident: await get(path`incidents/${asked}`), earlier: true };
    return { ring, incident: asked || ring.incident_is_current ? ring.incident : null, earlier: Boolean(asked) && !ring.incident_is_current };
  }

  function render({ ring, incident, earlier }) {
    const ends = ring.cables.flatMap(({ near, far }) => [near, far]);
    const open = ends.filter((end) => end.device && deviceState(end.position, end.normally_open).shown === "open");
    const dead = new Set(ends.filter((end) => end.dead && ring.rmus.includes(end.bus)).map(({ bus }) => bus));
    const hint = incident?.ring && incident;
    const alarms = inOrder(live.alarms.filter((alarm) => inView(alarm) && live.assets.get(alarm.asset)?.ring === ring.id));
    return [
      heading(`Ring main ${ring.name}`, [
        "From ", h("a", { href: path`#/stations/${ring.station}` }, ring.station), ` · ${count(ring.rmus.length, "RMU")} · ${unit(ring.length_km, "km", 1)}`,
      ],
      tag(dead.size ? `${count(dead.size, "RMU")} without supply` : "All RMUs have supply", dead.size > 0 && "medium"),
      tag(open.length ? `Open at ${open.map(({ device }) => device).join(", ")}` : "No open point")),
      h("div", { class: "ring", key: "ring" },
        h("div", { class: "advice" }, hint ? [finding(hint, earlier, !ring.hint_is_refined, view), !earlier && restoration(hint.ring.restoration, dead)] : calm(ring.incident), tally(ends)),
        panel({ title: "Cables and RMUs", class: "walk" }, h("ol", {}, walk(ring, hint, view.query.find))),
        alarms.length > 0 && panel({ title: "Alarms on this ring" }, alarmList(alarms, [ring.incident].filter(Boolean), false))),
    ];
  }

  let shownOnce = false;
  function after(root) {
    if (!shownOnce) root.querySelector(".found")?.scrollIntoView({ block: "center" });
    shownOnce = true;
  }

  return { title: "Ring main", load, render, after };
}

const calm = (last) =>
  panel({ title: "No fault to find" }, h("div", { class: "text" },
    h("p", {}, "After a trip, this page shows the likeliest cable, the FPIs not to trust, and the switching that restores supply."),
    last && h("p", {}, "The last incident here was ", h("a", { href: path`#/incidents/${last.id}` }, ago(last.time)), ".")));

function tally(ends) {
  const fpis = ends.flatMap((end) => end.fpis ?? []);
  const counts = ["lit", "dark", "unknown"].map((state) => [state, fpis.filter((fpi) => fpi.state === state).length]);
  return fpis.length > 0 && panel({ title: "FPIs, as last reported" }, h("ul", { class: "legend" }, counts.map(([state, n]) =>
    h("li", {}, icon(lampSymbol(state)), `${n} ${state}`))));
}

function finding({ id, time, ring, sections }, earlier, frozen, view) {
  return panel({ title: `${ring.no_trip ? "FPIs lit" : "Fault"} at ${when(time)}`, key: "finding", tools: h("a", { href: path`#/incidents/${id}` }, "Incident") },
    h("div", { class: "text" },
      earlier && h("p", { class: "notice" }, "This is an earlier fault. Switches and supply are shown as they are now. ",
        h("a", { href: path`#/rings/${view.id}` }, "Show the present")),
      !earlier && frozen && h("p", { class: "notice medium" }, "This hint no longer follows readings or switching. Check each step against the ring as it stands."),
      h("p", { class: "hint", role: "status" }, ring.summary),
      ring.next_visit && h("p", { class: "notice low" }, h("strong", {}, "Next: "), ring.next_visit.text),
      h("ul", { class: "shares" }, sections.map(({ asset, from, to, probability }, rank) =>
        h("li", { key: asset }, h("span", {}, h("strong", {}, asset), asset !== `${from}-${to}` && ` ${from} – ${to}`), bar(probability, rank ? "medium" : "high"), h("strong", {}, chance(probability))))),
      ring.provisional && h("p", { class: "muted" }, "Provisional: FPIs' reports may still be on their way."),
      ring.notes.map((note) => h("p", { class: "muted" }, note))));
}

function restoration({ steps, left_off, cautions, risk }, dead) {
  const nothing = dead.size ? "No more supply can be restored by switching yet." : "Every RMU has supply. There is nothing to switch.";
  return panel({ title: "Restoration" }, h("div", { class: "text" },
    steps.length ? h("ol", { class: "steps" }, steps.map((step, index) =>
      h("li", { key: index }, h("span", {}, step.text), tag(step.remote ? "Remote" : "By hand")))) : h("p", {}, nothing),
    left_off.length > 0 && h("p", {}, h("strong", {}, "Left without supply: "), left_off.join(", ")),
    cautions.map((caution) => h("p", { class: "notice medium" }, h("strong", {}, "Caution: "), caution)),
    steps.length > 0 && h("p", { class: "muted" }, `Advice only: Tripwatch switches nothing. The chance that the fault is on none of these cables is ${risk < 0.001 ? "under 0.1%" : percent(risk, 1)}.`)));
}

function walk(ring, hint, find) {
  const sections = new Map([...(hint?.sections ?? []), ...(hint?.ring.unlikely_sections ?? [])].map((section) => [section.asset, section]));
  const row = (kind, key, depth, dead, mark, ...content) =>
    h("li", { class: ["stop", kind, dead && "dead", depth > 0 && "spur", key === find && "found"], key: `${kind} ${key}`, style: `--depth: ${Math.min(depth, DEEPEST)}`, "data-id": key },
      h("span", { class: "rail" }, mark), h("div", { class: "about" }, content));
  const busRow = (end, depth, key, note) =>
    row(ring.rmus.includes(end.bus) ? "rmu" : "station", key, depth, end.dead, h("span", { class: "busbar" }),
      h("strong", {}, end.bus), note && h("span", { class: "muted" }, note), end.dead && tag("No supply", "medium"),
      hint?.ring.next_visit?.bus === end.bus && tag("Visit next", "low"));
  const endRows = (end, cable) => [
    end.device && deviceRow(end, (...content) => row("gear", end.device, cable.depth, end.dead && cable.dead, ...content)),
    (end.fpis ?? []).map((fpi) => fpiRow(fpi, end.bus, hint, (...content) => row("fpi", fpi.id, cable.depth, cable.dead, ...content))),
  ].flat();

  return ring.cables.map((cable, index) => {
    const { near, far, depth } = cable;
    const section = sections.get(cable.id);
    const rank = hint?.sections.findIndex(({ asset }) => asset === cable.id) ?? -1;
    const before = ring.cables[index - 1];
    const level = rank === 0 ? "high" : rank > 0 && "medium";
    return [
      !before && busRow(near, depth, near.bus),
      before && (before.far.bus !== near.bus || before.depth !== depth)
        && row("turn", cable.id, depth, cable.dead, null, h("span", { class: "muted" }, `${depth > before.depth || (depth && depth === before.depth) ? "Spur from" : "On from"} ${near.bus}`)),
      endRows(near, cable),
      row(`cable ${level || ""}`, cable.id, depth, cable.dead, rank === 0 && section.probability > 0.5 && icon(faultSymbol(cable.dead ? "isolated" : "past")),
        h("span", {}, h(level ? "strong" : "span", {}, cable.id), h("span", { class: "muted" }, ` ${unit(cable.length_km, "km", 2)}`)),
        cable.dead && h("span", { class: "word" }, "DEAD"),
        section && h("span", { class: "share" }, bar(section.probability, level), h(level ? "strong" : "span", {}, chance(section.probability))),
        rank === 0 && known(section.distance_km) && h("span", { class: "whole" }, `About ${unit(section.distance_km, "km", 2)} from ${section.from}`)),
      endRows(far, cable).reverse(),
      busRow(far, depth, cable.onward ? far.bus : `${cable.id} ${far.bus}`, !cable.onward && ring.rmus.includes(far.bus) && "closes a loop"),
    ];
  });
}

function deviceRow(end, row) {
  const state = deviceState(end.position, end.normally_open);
  const word = state.abnormal ? sentence(state.shown) : end.normally_open && "Open point";
  return row(icon(deviceSymbol(end.device_kind, state)),
    h("span", { class: "muted", title: state.described }, end.device, end.remote && end.device_kind === "switch" && " · remote", state.assumed && " · not reported"),
    word && tag(state.abnormal && end.normally_open ? `${word}, normally open` : word, state.abnormal ? "medium" : "strong"));
}

function fpiRow(fpi, bus, hint, row) {
  const judged = hint?.ring.fpis.find((one) => one.fpi === fpi.id);
  const state = judged?.state ?? fpi.state;
  const worn = live.alarms.some(({ code, asset, active }) => code === "fpi_maintenance" && asset === fpi.id && active);
  const suspect = worn || hint?.suspect_fpis.includes(fpi.id);
  const moved = judged && fpi.state !== "unknown" && fpi.state !== state && state !== "stale";
  return row(icon(lampSymbol(state)),
    h("strong", {}, fpi.id), tag(moved ? `${LAMPS[state]} in the fault` : LAMPS[state], ["lit", "stale"].includes(state) && "medium"), suspect && tag("Suspect", "high"),
    moved && h("span", { class: "muted" }, `now ${fpi.state}`),
    canOperate() && h("span", { class: "tools" },
      suspect && button("Mended", () => mended(fpi.id), { key: "mended", "aria-label": `${fpi.id} is mended` }),
      button("Reading", () => reading(fpi.id, bus), { key: "reading", "aria-label": `Enter a reading of ${fpi.id}` })),
    judged && (suspect || (state === "unknown" && !judged.reason.startsWith("has not"))) && h("span", { class: "whole muted" }, `It ${judged.reason}.`));
}

function reading(fpi, bus) {
  ask(`Reading of ${fpi} at ${bus}`, [
    radios("The crew found it", "lamp", [["lit", "Lit"], ["dark", "Dark"]]),
    field("Minutes since it was read", h("input", { name: "minutes", type: "number", min: 0, max: 1440, value: 0, inputmode: "numeric" })),
  ], "Send reading", async ({ lamp, minutes }) => {
    const time = Number(minutes) ? new Date(serviceNow() - minutes * 60000).toISOString() : undefined;
    await post(path`fpis/${fpi}/reading`, { lit: lamp === "lit", time });
    toast(`${fpi} is recorded as ${lamp}.`);
  });
}

function mended(fpi) {
  ask(`${fpi} is mended`, h("p", {}, "This clears its record of mistakes, so that it is trusted fully in the next fault."), "Clear its record", async () => {
    await post(path`fpis/${fpi}/mended`);
    toast(`The record of ${fpi} is cleared.`);
  });
}
