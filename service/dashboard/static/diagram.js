// Draws a layout from /diagram in the state from /state.

import { inView, waits } from "./alarm_list.js";
import { path } from "./api.js";
import { h, svg } from "./dom.js";
import { chance, count, known, number, percent, unit, when, words } from "./format.js";
import { live } from "./live.js";
import {
  at, deviceState, deviceSymbol, earthSwitchSymbol, endSymbol, faultSymbol, fuseSymbol, icon, lampSymbol, lineReactorSymbol, seriesCapacitorSymbol, text, transformerSymbol,
} from "./symbols.js";
import { PRIORITIES, priorityShape, worstOf } from "./widgets.js";

// As in engine/diagram/drawing.py.
const DEVICE = 22;
const NO_FLOW_MW = 0.005;

const link = (href, label, ...children) => svg("a", { href, "aria-label": label }, svg("title", {}, label), children);
const polyline = (points) => svg("polyline", { class: "wire", points: points.join(" ") });
const lengths = (points) => points.slice(1).map(([x, y], index) => Math.hypot(x - points[index][0], y - points[index][1]));
const fitted = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

// The level run of a line, where it has one: there its name and its fault have room.
function mainRun(points) {
  if (points.length < 4) return points;
  const [first, second] = points.slice(-3, -1);
  return lengths([first, second])[0] > 30 ? [first, second] : [points[0], first];
}

function along(points, share) {
  const [[x1, y1], [x2, y2]] = mainRun(points);
  return [x1 + share * (x2 - x1), y1 + share * (y2 - y1)];
}

export function diagram(layout, state, scale, find) {
  const dead = new Set(state.dead);
  const places = new Map();
  const context = { state, dead, places, lit: new Set(state.lit_fpis), supply: (id) => dead.has(id) && "dead" };
  const plant = [
    layout.branches.map((branch) => drawBranch(branch, context)),
    layout.ends.map((end) => drawEnd(end, context)),
    layout.bays.map((bay) => drawBay(bay, context)),
    layout.nodes.map((node) => (node.kind === "ring" ? drawRing : drawBus)(node, context)),
  ];
  const found = places.get(find);
  return svg("svg", {
    class: "diagram", viewBox: `0 0 ${layout.width} ${layout.height}`, role: "group", "aria-label": "Single-line diagram",
    width: Math.floor(layout.width * scale), height: Math.floor(layout.height * scale),
  },
  found && svg("circle", { class: "found", key: "found", cx: found.centre[0], cy: found.centre[1], r: 34 }),
  svg("g", { key: "plant" }, plant),
  svg("g", { key: "faults" }, state.faults.map((fault) => drawFault(fault, layout, places))),
  svg("g", { key: "alarms" }, drawAlarms(places)));
}

function drawBranch({ id, kind, points, symbol, to_ring, capacitor_at }, { state, places, supply }) {
  const group = (...children) => svg("g", { class: supply(id), "data-id": id }, polyline(points), children);
  if (kind === "winding") return group();
  if (symbol) {
    const [x, y] = symbol;
    const { load_pu, tap } = state.values[id] ?? {};
    places.set(id, { centre: symbol, mark: [x - 26, y - 8] });
    return group(link(path`#/transformers/${id}`, `Transformer ${id}`, at(x, y, {}, transformerSymbol(),
      text(19, -8, "name", fitted(id, 8)),
      known(load_pu) && text(19, 7, "reading", percent(load_pu)),
      known(tap) && text(19, 20, "reading small", `tap ${tap}`))));
  }
  const [x, y] = along(points, 0.5);
  const [first, second] = mainRun(points);
  const level = first[1] === second[1];
  const under = level && y > points[0][1] && y > points.at(-1)[1];
  const room = Math.max(5, Math.floor((lengths([first, second])[0] + (under ? 44 : 0)) / 7));
  places.set(id, { centre: [x, y], mark: level ? [x + 4 * id.length + 16, y - 12] : [x - 16, y], under });
  const length = kind === "line" ? unit(live.assets.get(id)?.length_km, "km", 1) : kind;
  // Clear of the line's name, which stands at its middle.
  const bank = known(capacitor_at) && along(points, capacitor_at > 0.5 ? Math.min(0.9, Math.max(0.75, capacitor_at)) : Math.max(0.1, Math.min(0.25, capacitor_at)));
  return group(svg("title", {}, `${id}, ${length}${bank ? ", with a series capacitor" : ""}${supply(id) ? ", dead" : ""}`),
    bank && svg("g", { "data-capacitor": id, transform: `translate(${bank}) rotate(${level ? 0 : 90})` }, seriesCapacitorSymbol()),
    // A fault's caption names its line, and a ring's box its cables.
    to_ring || kind === "coupler" || state.faults.some(({ asset }) => asset === id) ? null
      : level ? text(x, y + (under ? 15 : -6), "middle label", fitted(id, room)) : text(x + 7, y + 4, "label", fitted(id, 11)));
}

function drawEnd({ id, kind, side, points, station, bus }, { places, supply }) {
  const [x, y] = points.at(-1);
  const labelY = y + side * 36 + 4;
  const drawn = [
    svg("g", { transform: `translate(${x} ${y}) scale(1 ${side})` }, endSymbol(kind, side)),
    text(x, labelY, `middle ${station ? "name onward" : "label"}`, fitted(bus ?? id, 12)),
    station && text(x + 10, y + side * 8 + 4, "label", fitted(id, 10)),
  ];
  if (kind !== "load") places.set(id, { centre: [x, y + side * 12], mark: [x - 26, y + side * 12] });
  return svg("g", { class: supply(id), "data-id": id }, polyline(points),
    station ? link(path`#/stations/${station}`, `${id} to ${bus}`, drawn) : [svg("title", {}, `${words(kind)} ${id}`), drawn]);
}

function drawBay(bay, { state, places, supply, lit }) {
  const reactors = bay.reactors && at(0, bay.side * 58, { class: supply(bay.asset), "data-id": bay.reactors[0] },
    svg("title", {}, `Reactor ${bay.reactors.join(", ")}`), svg("g", { transform: `scale(1 ${bay.side})` }, lineReactorSymbol()));
  if (!bay.terminal) return reactors ? at(bay.x, bay.y, {}, reactors) : null;
  const { terminal, device, side, compact } = bay;
  const y = side * DEVICE;
  const earthed = state.earthed.includes(terminal);
  const position = deviceState(state.positions[terminal], bay.normally_open);
  const word = position.abnormal ? { open: "OPEN", closed: "SHUT" }[position.shown] ?? "???" : bay.normally_open && "N/O";
  const { p_mw, q_mvar, i1_a } = state.values[terminal] ?? {};
  const flowing = !compact && !(position.shown === "open" && Math.abs(p_mw ?? 0) < NO_FLOW_MW);
  const digits = Math.abs(p_mw) < 100 ? 1 : 0;
  const middle = side * 46;
  const outward = side * Math.sign(p_mw);
  places.set(terminal, { centre: [bay.x, bay.y + y], mark: [bay.x - (compact ? 17 : 21), bay.y + y] });
  const drawn = [
    device && at(0, y, {}, deviceSymbol(bay.device_kind, position)),
    device && word && text(compact ? 9 : 12, y + 4, `word ${position.abnormal ? "abnormal" : ""}`, word),
    bay.fuse && at(0, side * (device ? 42 : DEVICE), { "data-id": bay.fuse }, svg("title", {}, `Fuse ${bay.fuse}`), fuseSymbol()),
    bay.earth_switch && at(0, side * 40, { "data-id": bay.earth_switch, "data-position": earthed ? "closed" : "open" },
      svg("title", {}, `Earth switch ${bay.earth_switch}`), earthSwitchSymbol(earthed),
      earthed && !compact && text(10, 4, "word abnormal", "EARTHED")),
    reactors,
    flowing && known(p_mw) && [
      Math.abs(p_mw) >= NO_FLOW_MW && svg("path", { class: "flow reading", d: `M-5 ${middle - 4 * outward}H5L0 ${middle + 5 * outward}Z` }),
      text(10, middle - 1, "reading", `${number(Math.abs(p_mw), digits)} MW`),
      // Both count in the arrow's direction.
      text(10, middle + 11, "reading small", unit(q_mvar * (Math.sign(p_mw) || 1), "Mvar", digits)),
    ],
    flowing && !known(p_mw) && known(i1_a) && text(10, middle + 4, "reading", unit(i1_a, "A")),
    bay.fpis.some((fpi) => lit.has(fpi)) && at(compact ? 0 : -16, side * 41, {}, lampSymbol("lit")),
  ];
  const label = device ? `${device}: ${position.described}` : terminal;
  return at(bay.x, bay.y, { "data-id": device ?? terminal, "data-position": device && position.shown },
    device && svg("g", { class: supply(bay.bus) }, polyline([[0, 0], [0, y]])),
    terminal in state.values ? link(path`#/trends/${terminal}`, label, drawn) : [svg("title", {}, label), drawn]);
}

function drawBus({ id, kind, kv, x, y, width, fed_from_above }, { state, places, supply }) {
  const half = width / 2 - (kind === "rmu" ? 10 : 8);
  const pu = state.values[id]?.voltage_pu;
  const voltage = supply(id) ? "DEAD" : known(pu) ? unit(pu * kv, "kV", kv < 1 ? 2 : 1) : `${kv} kV rated`;
  const ring = live.assets.get(id)?.ring;
  const beside = fed_from_above ? [9, "name"] : [0, "name middle"];
  const labels = kind === "rmu"
    ? [text(beside[0], -7, beside[1], id), supply(id) && text(fed_from_above ? 12 : 0, -22, `word abnormal ${fed_from_above ? "" : "middle"}`, "DEAD")]
    : [text(-half - 10, -2, "name end large", id), text(-half - 10, 14, `end ${supply(id) ? "word abnormal" : known(pu) ? "reading" : "small"}`, voltage)];
  places.set(id, { centre: [x, y], mark: kind === "rmu" ? [x - half, y - 14] : [x - half - 20, y - 28] });
  return at(x, y, { class: supply(id), "data-id": id },
    link(ring ? path`#/rings/${ring}` : path`#/trends/${id}`, `${kind === "rmu" ? "RMU" : "Bus"} ${id}: ${voltage.toLowerCase().replace("kv", "kV")}`,
      svg("path", { class: ["wire busbar", kind], d: `M${-half} 0H${half}` }), labels));
}

function drawRing({ id, label, x, y, width }, { dead, places }) {
  const { rmus } = live.site.rings.find((ring) => ring.id === id) ?? { rmus: [] };
  const off = rmus.filter((rmu) => dead.has(rmu)).length;
  const half = width / 2 - 6;
  const about = off ? `${off} of ${rmus.length} DEAD` : count(rmus.length, "RMU");
  places.set(`ring/${id}`, { centre: [x + half - 18, y + 26], mark: [x - half + 14, y + 26] });
  return at(x, y, { "data-ring": id }, link(path`#/rings/${id}`, `Ring main ${label}: ${about}`,
    svg("rect", { class: ["box", off > 0 && "abnormal"], x: -half, width: 2 * half, height: 52, rx: 6 }),
    text(0, 22, "name middle", fitted(label, Math.floor(half / 4))),
    text(0, 39, `middle ${off ? "word abnormal" : "small"}`, about)));
}

function placeOf(id, places) {
  const asset = live.assets.get(id);
  return places.get(asset?.terminal ?? id) ?? places.get(`ring/${asset?.ring}`);
}

function drawFault(fault, layout, places) {
  const place = placeOf(fault.asset, places);
  if (!place) return null;
  const line = layout.branches.find(({ id, kind }) => id === fault.asset && kind === "line");
  const share = known(fault.distance_km) ? fault.distance_km / live.assets.get(fault.asset).length_km : 0.5;
  const [x, y] = line ? along(line.points, Math.min(1, Math.max(0, share))) : place.centre;
  const unsure = known(fault.probability) && fault.probability < 0.9;
  const caption = [[fault.type, fault.asset].filter(Boolean).join(" on "), unsure && `${chance(fault.probability)} likely`, when(fault.time)].filter(Boolean).join(" · ");
  const label = `${{ standing: "Standing fault", isolated: "Fault", past: "Cleared fault" }[fault.state]}: ${caption}`;
  return at(x, y, { key: fault.asset, "data-fault": fault.asset }, link(path`#/incidents/${fault.incident}`, label,
    faultSymbol(fault.state),
    line && text(0, place.under ? 28 : -19, `middle word caption ${fault.state}`, caption)));
}

function drawAlarms(places) {
  const byPlace = new Map();
  for (const alarm of live.alarms.filter((one) => inView(one) && one.active)) {
    const place = placeOf(alarm.asset, places);
    if (place) byPlace.set(place, [...(byPlace.get(place) ?? []), alarm]);
  }
  return [...byPlace].map(([{ mark }, alarms]) => {
    const label = alarms.map(({ code, asset }) => `${words(code)} on ${asset}`).join("; ");
    return at(...mark, { key: mark.join(), class: !alarms.some(waits) && "acknowledged" }, link("#/alarms", label, priorityShape(worstOf(alarms))));
  });
}

export function legend() {
  const device = (kind, position, normallyOpen) => icon(deviceSymbol(kind, deviceState(position, normallyOpen)));
  const items = [
    [[device("breaker", "closed"), device("switch", "closed")], "Breaker, switch closed"],
    [device("breaker", "open", true), "Open"],
    [device("breaker", null), "Not reported"],
    [icon(svg("g", { class: "dead" }, polyline([[-14, 0], [14, 0]]))), "Dead"],
    [icon(lampSymbol("lit")), "FPI lit"],
    [icon(faultSymbol("isolated")), "Fault"],
    [PRIORITIES.map((priority) => icon(priorityShape(priority))), "Alarm: high, medium, low"],
  ];
  return h("ul", { class: "legend", key: "legend", "aria-label": "Key" }, items.map((item) => h("li", {}, item)));
}
