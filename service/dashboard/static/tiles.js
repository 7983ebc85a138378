// Stations and rings at a glance.

import { inView } from "./alarm_list.js";
import { h } from "./dom.js";
import { byName } from "./format.js";
import { live } from "./live.js";
import { deviceState } from "./symbols.js";
import { empty, matches, priorityMark, some, tag, worstOf } from "./widgets.js";

// What is not as it should be, among the ids that are `wanted`.
export function troubleOf(state, wanted) {
  const abnormal = ([id, position]) => deviceState(position, live.assets.get(id)?.normally_open).abnormal;
  return {
    dead: state.dead.filter((id) => live.assets.get(id)?.kind === "bus" && wanted(id)),
    moved: Object.entries(state.positions).filter(abnormal).map(([id]) => id).filter(wanted),
    faults: state.faults.filter((fault) => fault.state !== "past").map(({ asset }) => asset).filter(wanted),
  };
}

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
    const worst = worstOf(alarms);
    return h("li", { key: place.id },
      h("a", { href: place.href, class: ["tile", faults ? "high" : worst ?? (weight(place) > 0 && "medium")] },
        h("span", { class: "line" }, h("strong", {}, place.name), worst && h("span", { class: "badge" }, priorityMark(worst), alarms.length)),
        h("span", { class: "muted" }, place.about),
        h("span", { class: "tags" }, faults > 0 && tag("Fault", "high"), dead > 0 && tag(`${dead} dead`, "medium"), moved > 0 && tag(`${moved} off normal`, "medium"))));
  };
  return [shown.length ? h("ul", { class: "tiles" }, shown.map(tile)) : empty("Nothing matches."), more];
}
