// The ring mains, with those in trouble first.

import { get, path } from "../api.js";
import { count, unit } from "../format.js";
import { live } from "../live.js";
import { tiles } from "../tiles.js";
import { empty, filterBox, heading, panel } from "../widgets.js";

export function ringsPage(view) {
  function load() {
    const [only, other] = live.site.rings;
    if (only && !other) location.replace(path`#/rings/${only.id}`);
    return get("state");
  }

  function render(state) {
    const places = live.site.rings.map(({ id, name, station, rmus, length_km }) => (
      { id, name, href: path`#/rings/${id}`, about: `${station} · ${count(rmus.length, "RMU")} · ${unit(length_km, "km", 1)}` }));
    return [
      heading("Ring mains", count(places.length, "feeder"), filterBox("Filter by name or station", view)),
      panel({}, places.length ? tiles(places, "ring", state, view)
        : empty("The site has no ring main: no distribution feeder whose buses have switches or FPIs.")),
    ];
  }

  return { title: "Ring mains", load, render };
}
