// The diagram of the site or of one station, beside the alarms and the latest incidents.

import { acknowledgeAll, alarmList, inOrder, inView, waits } from "../alarm_list.js";
import { get, path } from "../api.js";
import { diagram, legend } from "../diagram.js";
import { h } from "../dom.js";
import { byName, chance, count, known, number } from "../format.js";
import { incidentList } from "../incident_words.js";
import { live } from "../live.js";
import { tiles, troubleOf } from "../tiles.js";
import { button, empty, figure, figures, filterBox, panel, priorityMark, worstOf } from "../widgets.js";

const ALARMS_SHOWN = 40;
// A diagram opens no smaller than can be read, and scrolls instead.
const [SMALLEST_FIT, LARGEST_FIT] = [0.65, 2];

export function overviewPage(view) {
  let layout = null;
  let [fit, smallest, zoom, centred] = [1, SMALLEST_FIT, null, false];

  async function load() {
    const { revision, one_page } = live.site;
    const [state, { incidents }] = await Promise.all([get("state"), get("incidents", { limit: view.id ? 50 : 20 })]);
    if (layout?.revision !== revision) layout = view.id || one_page ? { ...(await get("diagram", { station: view.id })), revision } : null;
    return { state, incidents };
  }

  function render({ state, incidents }) {
    const drawn = new Set([...(layout?.nodes ?? []), ...(layout?.branches ?? []), ...(layout?.ends ?? [])].map(({ id }) => id));
    const here = (id) => !view.id || drawn.has(id) || live.assets.get(id)?.station === view.id;
    const alarms = inOrder(live.alarms.filter((alarm) => inView(alarm) && here(alarm.asset)));
    const own = incidents.filter((incident) => !view.id || involved(incident).some(here));
    const trouble = troubleOf(state, here);
    return h("div", { class: "overview", key: "overview" },
      h("h1", { class: "unseen" }, view.id ?? "Overview"),
      h("div", { class: "plant" }, summary(alarms, trouble, state), layout ? diagramPanel(state) : stationsPanel(state, view)),
      h("div", { class: "side" },
        panel({ title: "Active alarms", tools: acknowledgeAll(alarms.slice(0, ALARMS_SHOWN)), class: "scrolls" },
          h("div", { class: "body" },
            alarms.length ? alarmList(alarms.slice(0, ALARMS_SHOWN), incidents, false) : empty("No active alarms."),
            alarms.length > ALARMS_SHOWN && h("p", { class: "more" }, h("a", { href: "#/alarms" }, `All ${number(alarms.length)} alarms`)))),
        panel({ title: "Latest incidents", tools: h("a", { href: "#/incidents" }, "All"), class: "scrolls" },
          h("div", { class: "body" }, own.length ? incidentList(own.slice(0, 12)) : empty("No recent incidents.")))));
  }

  function diagramPanel(state) {
    const zoomBy = (factor) => () => {
      zoom = factor && Math.min(3, Math.max(0.2, (zoom ?? fit) * factor));
      smallest = 0;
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
    const wanted = Math.min(LARGEST_FIT, Math.max(smallest, room));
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

function summary(alarms, { dead, moved, faults }, state) {
  const likelihood = ({ asset, probability }) => (known(probability) && probability < 0.9 ? `${asset} (${chance(probability)} likely)` : asset);
  const waiting = alarms.filter(waits);
  const named = (ids, otherwise) => (ids.length ? ids.slice(0, 8).join(", ") + (ids.length > 8 ? "…" : "") : otherwise);
  const worst = worstOf(waiting);
  return figures(
    figure("Unacknowledged alarms", [worst && priorityMark(worst), number(waiting.length)], `${number(alarms.filter(({ active }) => active).length)} standing`, worst),
    figure("Faulted plant", number(faults.length), named(faults.map((id) => likelihood(state.faults.find(({ asset }) => asset === id))), "None"), faults.length > 0 && "high"),
    figure("Buses without supply", number(dead.length), named(dead, "None"), dead.length > 0 && "medium"),
    figure("Switchgear off normal", number(moved.length), named(moved.map((id) => live.assets.get(id).device), "None"), moved.length > 0 && "medium"));
}

function stationsPanel(state, view) {
  const places = live.site.stations.map(({ id, kv }) => {
    const rings = live.site.rings.filter(({ station }) => station === id).length;
    return { id, name: id, href: path`#/stations/${id}`, about: `${kv.join("/")} kV${rings ? ` · ${count(rings, "ring")}` : ""}` };
  });
  return panel({ title: count(places.length, "station"), tools: filterBox("Filter stations", view), class: "scrolls" },
    h("div", { class: "body" }, tiles(places, "station", state, view)));
}
