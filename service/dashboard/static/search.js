// Finds any station, ring or id from the top bar.

import { path } from "./api.js";
import { h, patch } from "./dom.js";
import { byName, words } from "./format.js";
import { live } from "./live.js";
import { diagramAddress } from "./widgets.js";

const MOST_SHOWN = 12;

function found(text) {
  const wanted = text.trim().toLowerCase();
  if (!wanted || !live.site) return [];
  const { stations, rings, assets } = live.site;
  const fits = (name) => name.toLowerCase().includes(wanted);
  const rank = ({ name }) => (name.toLowerCase() === wanted ? 0 : name.toLowerCase().startsWith(wanted) ? 1 : 2);
  return [
    ...stations.filter(({ id }) => fits(id)).map(({ id }) => ({ name: id, about: "Station", href: path`#/stations/${id}` })),
    ...rings.filter(({ name }) => fits(name)).map(({ id, name }) => ({ name, about: "Ring main", href: path`#/rings/${id}` })),
    ...assets.filter(({ id }) => fits(id)).map(({ id, kind, station }) => (
      { name: id, about: `${words(kind)} · ${station}`, href: diagramAddress(id) })),
  ].sort((a, b) => rank(a) - rank(b) || a.name.length - b.name.length || byName(a.name, b.name)).slice(0, MOST_SHOWN);
}

export function searchBox() {
  let results = [];
  let chosen = 0;
  const list = h("ul", { id: "results", role: "listbox", "aria-label": "Matches", hidden: true });
  const input = h("input", {
    id: "search", type: "search", placeholder: "Find plant   /", autocomplete: "off", role: "combobox",
    "aria-label": "Find a station, bus or device", "aria-controls": "results", "aria-expanded": "false",
    oninput: search, onfocus: search, onblur: () => show(false), onkeydown,
  });

  function search() {
    [results, chosen] = [found(input.value), 0];
    show(Boolean(input.value.trim()));
  }

  function show(open) {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
    input.setAttribute("aria-activedescendant", open && results.length ? `result-${chosen}` : "");
    const options = results.map((result, index) =>
      h("li", {
        id: `result-${index}`, role: "option", "aria-selected": String(index === chosen),
        onmousedown: (event) => { event.preventDefault(); go(result); },
      }, h("strong", {}, result.name), h("span", { class: "muted" }, result.about)));
    patch(list, options.length ? options : h("li", { class: "muted" }, "Nothing has that name."));
  }

  function go(result) {
    input.value = "";
    input.blur();
    location.hash = result.href;
  }

  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && results.length) {
      event.preventDefault();
      chosen = (chosen + step + results.length) % results.length;
      show(true);
    } else if (event.key === "Enter" && results.length) go(results[chosen]);
    else if (event.key === "Escape") show(false);
  }

  return h("div", { class: "search", role: "search", key: "search", "data-keep": true }, input, list);
}
