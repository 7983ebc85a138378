// The stored trends of any terminal, bus, transformer or machine.

import { get, path, query } from "../api.js";
import { chartBox, drawCharts, hasData, periodSwitcher, seriesOf } from "../charts.js";
import { h } from "../dom.js";
import { byName, duration, words } from "../format.js";
import { live } from "../live.js";
import { empty, filterBox, heading, matches, panel, some } from "../widgets.js";

const line = (quantity, name, more) => ({ quantity, name, ...more });
const share = (quantity, name) => line(quantity, name, { scale: 100 });
const CHARTS = [
  { title: "Power into the asset", unit: "MW, Mvar", least: [0], lines: [line("p_mw", "P"), line("q_mvar", "Q")] },
  { title: "Phase currents", unit: "A", least: [0], lines: [line("ia_a", "A"), line("ib_a", "B"), line("ic_a", "C")] },
  { title: "Voltage, positive sequence", unit: "kV, line to line", lines: [line("v1_v", "V1", { scale: Math.sqrt(3) / 1000 })] },
  { title: "Residual current", unit: "A", least: [0, 1], lines: [line("i0_a", "3 I0", { scale: 3 })] },
  { title: "Frequency", unit: "Hz", lines: [line("frequency_hz", "Frequency")] },
  { title: "Voltage", unit: "% of rated", least: [95, 105], lines: [share("voltage_pu", "V1")] },
  { title: "Unbalance", unit: "% of rated", least: [0, 2], lines: [share("neutral_shift_pu", "Neutral shift"), share("negative_sequence_pu", "Negative sequence")] },
  { title: "Reactive import", unit: "Mvar", least: [0], lines: [line("reactive_import_mvar", "Import")] },
  { title: "Load", unit: "% of rating", least: [0], lines: [share("load_pu", "Load"), share("load_limit_2h_pu", "Limit for 2 hours")] },
  { title: "Oil", unit: "°C", lines: [line("measured_oti_c", "OTI"), line("top_oil_c", "Modelled"), line("ambient_c", "Ambient", { style: 3 })] },
  { title: "Winding", unit: "°C", lines: [line("measured_wti_c", "WTI"), line("wti_c", "WTI, expected"), line("hot_spot_c", "Hot spot")] },
  { title: "Oil above the model", unit: "K", least: [-5, 5], lines: [line("oil_excess_k", "Excess")] },
  { title: "Life used", unit: "hours", lines: [line("loss_of_life_hours", "Life used")] },
  { title: "Tap", unit: "position", lines: [line("tap", "Tap", { steps: true })] },
  { title: "Circulating current", unit: "A", least: [0, 10], lines: [line("circulating_current_a", "Current")] },
  { title: "Flux", unit: "% of rated", least: [95, 105], lines: [share("flux_pu", "Flux")] },
];

// A quantity that has no chart above gets one of its own.
function chartsOf(trends) {
  const charted = new Set(CHARTS.flatMap(({ lines }) => lines.map(({ quantity }) => quantity)));
  const others = Object.keys(trends.series).filter((quantity) => !charted.has(quantity)).map((quantity) => {
    const [, name, unit] = quantity.match(/^(.*?)(?:_(pu|ohm|a|v|c|k))?$/);
    return { title: words(name), unit: unit ?? "", lines: [line(quantity, words(name))] };
  });
  return [...CHARTS, ...others].filter((chart) => hasData(chart, trends));
}

export function trendsPage(view) {
  let measured = null;

  async function load() {
    measured ??= (await get("state")).values;
    const id = view.id ?? trended()[0]?.id;
    return { id, trends: id && (await seriesOf(view, (last_s) => get(path`series/${id}`, { last_s }))) };
  }

  // Those that are measured now come first.
  function trended() {
    const kinds = Object.keys(live.site.trended);
    const rank = ({ id, kind }) => kinds.indexOf(kind) + (id in measured ? 0 : kinds.length);
    return live.site.assets.filter(({ kind }) => kinds.includes(kind)).sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
  }

  function render({ id, trends }) {
    if (!id) return [heading("Trends"), panel({}, empty("The site has no terminals or buses."))];
    const [shown, more] = some(trended().filter((asset) => matches(view, asset.id, asset.kind, asset.station)), view);
    const charts = chartsOf(trends);
    const { kind, station } = live.assets.get(id) ?? {};
    const kept = query({ last_s: view.query.last_s, text: view.query.text });
    return [
      heading(`Trends of ${id}`, `${words(kind ?? "")} at ${station}. Lines are means over ${duration(trends.step_s)}; shading spans the least to the most.`, periodSwitcher(view)),
      h("div", { class: "trends", key: "trends" },
        panel({ class: "picker", "aria-label": "Assets" }, filterBox("Filter", view),
          h("ul", {}, shown.map((asset) => h("li", { key: asset.id },
            h("a", { href: path`#/trends/${asset.id}` + kept, "aria-current": asset.id === id && "true", class: !(asset.id in measured) && "muted" },
              h("span", {}, asset.id), h("small", {}, asset.kind))))), more),
        h("div", { class: "columns wide" }, charts.length ? charts.map((chart) => panel({ title: chart.title }, chartBox(chart)))
          : panel({}, empty(`Nothing is stored for ${id} in this period. Trends come from the phasors and measurements that it sends.`)))),
    ];
  }

  return { title: "Trends", everyMs: 10000, load, render, after: (root, { trends }) => trends && drawCharts(root, chartsOf(trends), trends) };
}
