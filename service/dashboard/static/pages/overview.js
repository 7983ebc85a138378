// The diagram of the site or of one station, beside the alarms and the latest incidents.

import { acknowledgeAll, alarmList, inOrder, inView, waits } from "../alarm_list.js";
import { get, path } from "../api.js";
import { diagram, legend } from "../diagram.js";
import { h } from "../dom.js";
import { byName, count, number, when } from "../format.js";
import { live } from "../live.js";
import { deviceState } from "../symbols.js";
import { button, empty, figure, figures, filterBox, matches, panel, PRIORITIES, priorityMark, some, tag } from "../widgets.js";
import { headline, verdictTags } from "./incidents.js";

const ALARMS_SHOWN = 40;
const [SMALLEST_FIT, LARGEST_FIT] = [0.7, 2];

export function overviewPage(view) {
  let layout = null;
  let [fit, zoom, centred] = [1, null, false];

  async function load() {
    const { revision, one_page } = live.site;
    const [state, { incidents }] = await Promise.all([get("state"), get("incidents", { limit: view.id ? 50 : 12 })]);
    if (layout?.revision !== revision) layout = view.id || one_page ? { ...(await get("diagram", { station: view.id })), revision } : null;
    return { state, incidents };
  }

  function render({ state, incidents }) {
    const here = (id) => !view.id || live.assets.get(id)?.station === view.id;
    const alarms = inOrder(live.alarms.filter((alarm) => inView(alarm) && here(alarm.asset)));
    const own = incidents.filter((incident) => !view.id || involved(incident).some(here));
    const trouble = troubleOf(state, here);
    return h("div", { class: "overview", key: "overview" },
      h("h1", { class: "unseen" }, view.id ?? "Overview"),
      h("div", { class: "plant" }, summary(alarms, trouble), layout ? diagramPanel(state) : stationsPanel(state, view)),
      h("div", { class: "side" },
        panel({ title: "Active alarms", tools: acknowledgeAll(alarms.slice(0, ALARMS_SHOWN)), class: "scrolls" },
          h("div", { class: "body" },
            alarms.length ? alarmList(alarms.slice(0, ALARMS_SHOWN), incidents, false) : empty("No active alarms."),
            alarms.length > ALARMS_SHOWN && h("p", { class: "more" }, h("a", { href: "#/alarms" }, `All ${number(alarms.length)} alarms`)))),
        panel({ title: "Latest incidents", tools: h("a", { href: "#/incidents" }, "All"), class: "scrolls" },
          h("div", { class: "body" }, own.length ? h("ul", { class: "incidents" }, own.slice(0, 12).map(incidentRow)) : empty("No recent incidents.")))));
  }

  function diagramPanel(state) {
    const zoomBy = (factor) => () => {
      zoom = factor && Math.min(3, Math.max(0.2, (zoom ?? fit) * factor));
      view.redraw();
    };
    const stations = live.site.stations.map(({ id }) => id).sort(byName);
    const tools = [
      h("select", { "aria-label": "Station", onchange: ({ target }) => { location.hash = target.value ? path`#/stations/${target.value}` : "#/"; } },
        h("option", { value: "" }, "All stations"),
        stations.map((id) => h("option", { value: id, selected: id === view.id }, id))),
      h("div", { class: "switcher" },
        button("−", zoomBy(0.8), { "aria-label": "Zoom out" }), button("Fit", zoomBy(null)), button("+", zoomBy(1.25), { "aria-label": "Zoom in" })),
    ];
    return panel({ title: view.id ? `Station ${view.id}` : "Single-line diagram", tools, class: "scrolls" },
      h("div", { class: "body canvas", tabindex: 0, role: "group", "aria-label": "Diagram; the arrow keys move it", onpointermove: drag },
        layout.nodes.length ? diagram(layout, state, zoom ?? fit, view.query.find) : empty("The site file has no buses.")),
      legend());
  }

  function after(root) {
    const canvas = root.querySelector(".canvas");
    if (!canvas || !layout) return;
    const room = Math.min((canvas.offsetWidth - 18) / layout.width, (canvas.offsetHeight - 18) / layout.height);
    const wanted = Math.min(LARGEST_FIT, Math.max(SMALLEST_FIT, room));
    if (Math.abs(wanted - fit) > 0.005) {
      fit = wanted;
      view.redraw();
    } else if (!centred) {
      centred = true;
      const target = (canvas.querySelector(".found") ?? canvas.querySelector("[data-fault]") ?? canvas.firstChild).getBoundingClientRect();
      const frame = canvas.getBoundingClientRect();
      canvas.scrollBy(target.x + target.width / 2 - frame.x - frame.width / 2, target.y + target.height / 2 - frame.y - frame.height / 2);
    }
  }

  return { title: view.id ?? "Overview", load, render, after };
}

function drag(event) {
  if (event.pointerType === "mouse" && event.buttons === 1) event.currentTarget.scrollBy(-event.movementX, -event.movementY);
}

const involved = ({ fault, operations, sections }) => [fault?.asset, fault?.seen_at, sections[0]?.asset, ...operations.map(({ relay }) => relay)];

// What is not as it should be, among the ids that are `wanted`.
export function troubleOf(state, wanted) {
  const abnormal = ([id, position]) => deviceState(position, live.assets.get(id)?.normally_open).abnormal;
  return {
    dead: state.dead.filter((id) => live.assets.get(id)?.kind === "bus" && wanted(id)),
    moved: Object.entries(state.positions).filter(abnormal).map(([id]) => id).filter(wanted),
    faults: state.faults.filter((fault) => fault.state !== "past").map(({ asset }) => asset).filter(wanted),
  };
}

function summary(alarms, { dead, moved, faults }) {
  const waiting = alarms.filter(waits);
  const named = (ids, otherwise) => (ids.length ? ids.slice(0, 8).join(", ") + (ids.length > 8 ? "…" : "") : otherwise);
  const worst = PRIORITIES.find((priority) => waiting.some((alarm) => alarm.priority === priority));
  return figures(
    figure("Unacknowledged alarms", [number(waiting.length), worst && priorityMark(worst)], `${number(alarms.filter(({ active }) => active).length)} standing`, worst),
    figure("Faulted plant", number(faults.length), named(faults, "None"), faults.length > 0 && "high"),
    figure("Buses without supply", number(dead.length), named(dead, "None"), dead.length > 0 && "medium"),
    figure("Switchgear off normal", number(moved.length), named(moved, "None"), moved.length > 0 && "medium"));
}

const incidentRow = (incident) =>
  h("li", { key: incident.id },
    h("a", { href: path`#/incidents/${incident.id}` },
      h("span", { class: "line" }, h("strong", {}, headline(incident)), h("time", { class: "muted" }, when(incident.time))),
      h("span", { class: "tags" }, verdictTags(incident))));

// Tiles for places (stations or rings), with those in trouble first. `key` is the field of an asset that names its place.
export function tiles(places, key, state, view) {
  const tallies = new Map(places.map(({ id }) => [id, { dead: 0, moved: 0, faults: 0, alarms: [] }]));
  const tallyOf = (id) => tallies.get(live.assets.get(id)?.[key]);
  for (const [name, ids] of Object.entries(troubleOf(state, tallyOf))) ids.forEach((id) => tallyOf(id)[name]++);
  for (const alarm of live.alarms.filter((one) => inView(one) && one.active)) tallyOf(alarm.asset)?.alarms.push(alarm);
  const weight = ({ id }) => {
    const { faults, dead, alarms, moved } = tallies.get(id);
    return [faults, dead, alarms.length, moved].reduce((sum, n) => 2 * sum + (n > 0), 0);
  };
  const wanted = places.filter(({ name, about }) => matches(view, name, about));
  const [shown, more] = some(wanted.sort((a, b) => weight(b) - weight(a) || byName(a.name, b.name)), view);
  const tile = (place) => {
    const { faults, dead, moved, alarms } = tallies.get(place.id);
    const worst = PRIORITIES.find((priority) => alarms.some((alarm) => alarm.priority === priority));
    return h("li", { key: place.id },
      h("a", { href: place.href, class: ["tile", faults ? "high" : worst ?? (weight(place) > 0 && "medium")] },
        h("span", { class: "line" }, h("strong", {}, place.name), worst && h("span", { class: "badge" }, priorityMark(worst), alarms.length)),
        h("span", { class: "muted" }, place.about),
        h("span", { class: "tags" }, faults > 0 && tag("Fault", "high"), dead > 0 && tag(`${dead} dead`, "medium"), moved > 0 && tag(`${moved} off normal`, "medium"))));
  };
  return [shown.length ? h("ul", { class: "tiles" }, shown.map(tile)) : empty("Nothing matches."), more];
}

function stationsPanel(state, view) {
  const places = live.site.stations.map(({ id, kv }) => {
    const rings = live.site.rings.filter(({ station }) => station === id).length;
    return { id, name: id, href: path`#/stations/${id}`, about: `${kv.join("/")} kV${rings ? ` · ${count(rings, "ring")}` : ""}` };
  });
  return panel({ title: count(places.length, "station"), tools: filterBox("Filter stations", view), class: "scrolls" },
    h("div", { class: "body" }, tiles(places, "station", state, view)));
}
