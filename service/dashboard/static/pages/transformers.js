// Transformers: their gauges against the model and the load, their ageing, and what more they can carry.

import { alarmRow, inOrder, inView } from "../alarm_list.js";
import { get, path } from "../api.js";
import { chartBox, drawCharts, hasData, periodOf, periodSwitcher, seriesOf } from "../charts.js";
import { h } from "../dom.js";
import { ago, duration, known, NONE, number, percent, unit, words } from "../format.js";
import { live } from "../live.js";
import { bar, diagramAddress, empty, figure, figures, filterBox, heading, matches, panel, priorityMark, some, table, tag } from "../widgets.js";

const TRENDS_EVERY_MS = 10000;
const HEADROOM = [
  ["load_limit_30min_pu", "For 30 minutes"], ["load_limit_2h_pu", "For 2 hours"],
  ["load_limit_continuous_pu", "Continuously"], ["normal_ageing_load_pu", "At normal ageing"],
];

const degrees = (value) => unit(value, "°C", 1);
const rating = (one) => `${one.hv_kv}/${one.lv_kv} kV · ${one.mva} MVA`;
const alarmsOf = (id) => inOrder(live.alarms.filter((alarm) => alarm.asset === id && inView(alarm)));
const ageing = (rate) => (known(rate) ? `${rate < 0.01 ? "<0.01" : number(rate, rate < 10 ? 2 : 0)}×` : NONE);

export function transformersPage(view) {
  function row(one) {
    const now = one.latest ?? {};
    const alarms = alarmsOf(one.id).filter(({ active }) => active);
    const gauge = (name) => {
      const value = now[`measured_${name}_c`];
      if (known(now[`implausible_${name}_c`])) return tag("Faulty", "medium");
      return value >= one.limits?.[`${name}_alarm_c`] ? tag(`▲ ${degrees(value)}`, "high") : degrees(value);
    };
    return [
      one.id,
      [h("a", { href: path`#/transformers/${one.id}` }, h("strong", {}, one.id)), h("p", { class: "muted" }, `${one.hv} · ${rating(one)}`)],
      one.latest ? h("span", { class: "share" }, bar(now.load_pu ?? 0, now.load_pu > 1 && "medium"), percent(now.load_pu)) : tag("No data"),
      gauge("oti"), gauge("wti"), degrees(now.hot_spot_c), ageing(now.ageing_rate_pu),
      unit((now.load_limit_2h_pu - now.load_pu) * one.mva || null, "MVA", 1), number(now.tap),
      alarms.length ? alarms.map((alarm) => h("p", { class: "badge" }, priorityMark(alarm.priority), words(alarm.code))) : h("span", { class: "muted" }, "None"),
    ];
  }

  function render({ transformers }) {
    const troubled = new Set(live.alarms.filter((alarm) => inView(alarm) && alarm.active).map(({ asset }) => asset));
    const wanted = transformers.filter((one) => matches(view, one.id, one.hv, one.lv));
    const [shown, more] = some(wanted.sort((a, b) => troubled.has(b.id) - troubled.has(a.id)), view);
    return [
      heading("Transformers", "Those with alarms come first.", filterBox("Filter by name or bus", view)),
      panel({}, table(["Transformer", "Load", ">OTI", ">WTI", ">Hot spot, modelled", ">Ageing rate", ">Headroom for 2 h", ">Tap", "Alarms"],
        shown.map(row), transformers.length ? "Nothing matches." : "The site has no transformers."), more),
    ];
  }

  return { title: "Transformers", load: () => get("transformers"), render };
}

function chartsOf({ limits }) {
  const load = { quantity: "load_pu", name: "Load", scale: 100, right: true, style: 3 };
  return [
    {
      title: "Temperatures against load", unit: "°C", rightUnit: "% of rating",
      limits: limits ? [{ value: limits.oti_alarm_c, name: "OTI alarm" }, { value: limits.wti_alarm_c, name: "WTI alarm" }] : [],
      lines: [
        { quantity: "measured_oti_c", name: "OTI", style: 0 }, { quantity: "top_oil_c", name: "Top oil, modelled", style: 5 },
        { quantity: "measured_wti_c", name: "WTI", style: 2 }, { quantity: "wti_c", name: "WTI, expected", style: 4 },
        { quantity: "hot_spot_c", name: "Hot spot, modelled", style: 1 }, { quantity: "ambient_c", name: "Ambient", style: 3 }, load,
      ],
    },
    { title: "Life used", unit: "hours", lines: [{ quantity: "loss_of_life_hours", name: "Life used" }] },
    {
      title: "Load and its limit", unit: "% of rating", least: [0],
      lines: [{ quantity: "load_pu", name: "Load", scale: 100 }, { quantity: "load_limit_2h_pu", name: "Limit for 2 hours", scale: 100 }],
    },
  ];
}

export function transformerPage(view) {
  let trends = null;

  async function load() {
    const one = await get(path`transformers/${view.id}`);
    if (trends?.period !== periodOf(view) || performance.now() - trends.at > TRENDS_EVERY_MS) {
      const found = await seriesOf(view, (last_s) => get(path`series/${view.id}`, { last_s }));
      trends = { ...found, period: String(found.last_s), at: performance.now() };
    }
    return { one, trends };
  }

  function render({ one, trends }) {
    const [temperatures, ...others] = chartsOf(one);
    const alarms = alarmsOf(one.id);
    const chart = (own, tall, tools) =>
      panel({ title: own.title, tools }, hasData(own, trends) ? chartBox(own, tall) : empty("Nothing is stored for this period."));
    return [
      heading(`Transformer ${one.id}`,
        [`${one.hv} to ${one.lv}`, rating(one), one.vector_group, one.cooling, one.latest ? `updated ${ago(one.latest.time)}` : "no recent data"].filter(Boolean).join(" · "),
        h("a", { class: "button", href: diagramAddress(one.id) }, "Diagram"), h("a", { class: "button", href: path`#/trends/${one.id}` }, "All trends")),
      readings(one),
      alarms.length > 0 && panel({ title: "Alarms" }, h("ul", { class: "alarms full" }, alarms.map((alarm) => alarmRow(alarm, true)))),
      chart(temperatures, true, periodSwitcher(view)),
      h("div", { class: "columns", key: "columns" }, headroom(one), others.toReversed().filter((own) => hasData(own, trends)).map((own) => chart(own))),
    ];
  }

  return { title: view.id, load, render, after: (root, { one, trends }) => drawCharts(root, chartsOf(one), trends) };
}

function readings({ latest, limits, mva, taps }) {
  const now = latest ?? {};
  function gauge(label, name, model) {
    const [value, absurd] = [now[`measured_${name}_c`], now[`implausible_${name}_c`]];
    if (known(absurd)) return figure(label, "Faulty", `It reads ${degrees(absurd)}`, "medium");
    const hot = value >= limits?.[`${name}_alarm_c`];
    return figure(label, degrees(value), hot ? `▲ Above its alarm of ${unit(limits[`${name}_alarm_c`], "°C")}` : known(model) && `Model: ${degrees(model)}`, hot && "high");
  }
  const ambient = known(now.ambient_c) ? `Ambient ${degrees(now.ambient_c)}` : known(now.assumed_ambient_c) && `Ambient taken as ${unit(now.assumed_ambient_c, "°C")}`;
  return figures(
    figure("Load", percent(now.load_pu), known(now.load_pu) && `${unit(now.load_pu * mva, "MVA", 1)}${now.load_pu > 1 ? ", above rating" : ""}`, now.load_pu > 1 && "medium"),
    gauge("Oil (OTI)", "oti", now.top_oil_c),
    gauge("Winding (WTI)", "wti", now.wti_c),
    figure("Hot spot, modelled", degrees(now.hot_spot_c), ambient),
    figure("Ageing rate", ageing(now.ageing_rate_pu), known(now.loss_of_life_hours) && `${unit(now.loss_of_life_hours, "h", 2)} of life used`, now.ageing_rate_pu > 1 && "medium"),
    taps && figure("Tap", number(now.tap), `of ${taps}`));
}

function headroom({ latest, limits, mva }) {
  const now = latest ?? {};
  const rows = HEADROOM.filter(([key]) => known(now[key]) && known(now.load_pu)).map(([key, label]) => {
    const spare = (now[key] - now.load_pu) * mva;
    return [key, label, percent(now[key]), spare < 0 ? tag(`${unit(-spare, "MVA", 1)} over`, "medium") : unit(spare, "MVA", 1)];
  });
  const reached = (what, minutes) => known(minutes) && h("p", { class: "notice medium" },
    minutes > 0 ? `At this load, ${what} temperature is reached in ${duration(minutes * 60)}.` : `It is at ${what} temperature now.`);
  return panel({ title: "Headroom" },
    table(["It can carry", ">Load", ">Spare"], rows, limits ? "The load is not known." : "Give this transformer thermal data in the site file for a model, ageing and headroom."),
    rows.length > 0 && h("div", { class: "text" },
      reached("an alarm", now.time_to_alarm_min) || h("p", { class: "muted" }, "At this load, no alarm temperature is reached within a day."),
      reached("a trip", now.time_to_trip_min)));
}
