// Trend charts. Plotly is large, so only a page with a chart fetches it.

import { h } from "./dom.js";
import { stamp } from "./format.js";
import { switcher } from "./widgets.js";

const PERIODS = [["900", "15 min"], ["3600", "1 h"], ["21600", "6 h"], ["86400", "1 day"], ["604800", "1 week"], ["2592000", "30 days"]];
const USUAL_PERIOD = "86400";
const CONFIG = { displaylogo: false, responsive: true, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };
// Lines differ in their dashes too. These are not the colours of alarms.
const STYLES = [["--accent", "solid"], ["--text", "dash"], ["--teal", "solid"], ["--muted", "dot"], ["--teal", "dot"], ["--accent", "dot"]];
const scripts = new Map();

export function script(address) {
  if (!scripts.has(address)) {
    scripts.set(address, new Promise((onload, fail) => {
      const onerror = () => {
        scripts.delete(address);
        fail(new Error("The charts could not be loaded."));
      };
      document.head.append(h("script", { src: address, onload, onerror }));
    }));
  }
  return scripts.get(address);
}

export const plotly = () => script("static/plotly.min.js");
export const periodOf = (view) => view.query.last_s ?? view.usualPeriod ?? USUAL_PERIOD;
export const periodSwitcher = (view) => switcher("Period", "last_s", PERIODS, view, periodOf(view));

const firstMs = ({ series }) => Math.min(...Object.values(series).map(({ time_ms }) => time_ms[0]));

// With no period chosen, a store that was begun lately is shown over the shortest period that holds all of it.
export async function seriesOf(view, load) {
  const found = await load(periodOf(view));
  if (view.query.last_s || view.usualPeriod || firstMs(found) === Infinity) return found;
  const ageS = (Date.parse(found.until) - firstMs(found)) / 1000 + found.step_s;
  view.usualPeriod = PERIODS.find(([seconds]) => ageS <= seconds || seconds === USUAL_PERIOD)[0];
  return view.usualPeriod === USUAL_PERIOD ? found : load(view.usualPeriod);
}

// A chart is { title, unit, lines: [{ quantity, name, scale?, style?, steps?, right? }], limits?, rightUnit?, least? }.
export const hasData = (chart, trends) => chart.lines.some(({ quantity }) => quantity in trends.series);
export const chartBox = (chart, tall) =>
  h("div", { class: ["chart", tall && "tall"], key: chart.title, "data-chart": chart.title, "data-keep": true, role: "img", "aria-label": `Chart: ${chart.title}` });

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const drawn = new Set();

export async function drawCharts(root, charts, trends) {
  const boxes = [...root.querySelectorAll("[data-chart]")];
  try {
    if (boxes.length) await plotly();
  } catch (error) {
    for (const box of boxes) box.textContent = error.message;
    return;
  }
  for (const box of drawn) {
    if (!box.isConnected && drawn.delete(box)) Plotly.purge(box);
  }
  for (const box of boxes.filter(({ isConnected }) => isConnected)) {
    const chart = charts.find(({ title }) => title === box.dataset.chart);
    if (!chart || box.trends === trends) continue;
    if (!drawn.has(box)) box.replaceChildren();
    Object.assign(box, { trends, paint: () => Plotly.react(box, traces(chart, trends), layout(chart, trends), CONFIG) });
    drawn.add(box);
    box.paint();
  }
}

new MutationObserver(() => drawn.forEach((box) => box.isConnected && box.paint()))
  .observe(document.documentElement, { attributeFilter: ["data-theme"] });

// Runs of points with no outage between them: a line across one would be made up.
function stretches(times, stepS) {
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  const usual = Math.max(stepS * 1000, gaps.toSorted((a, b) => a - b)[Math.floor((gaps.length - 1) / 2)] ?? 0);
  const runs = [];
  times.forEach((_, index) => (index && gaps[index - 1] <= 2.5 * usual ? runs.at(-1).push(index) : runs.push([index])));
  return runs;
}

function traces(chart, trends) {
  return chart.lines.flatMap(({ quantity, name, scale = 1, style, steps, right }, index) => {
    const points = trends.series[quantity];
    if (!points) return [];
    const [variable, dash] = STYLES[style ?? index];
    const runs = stretches(points.time_ms, trends.step_s);
    const joined = (each) => runs.flatMap((run) => [...each(run), null]);
    const x = (run) => run.map((row) => stamp(points.time_ms[row]));
    const y = (column) => (run) => run.map((row) => points[column][row] * scale);
    const shared = { yaxis: right ? "y2" : "y", legendgroup: quantity };
    const range = {
      ...shared, x: joined((run) => [...x(run), ...x(run).reverse()]), y: joined((run) => [...y("max")(run), ...y("min")(run).reverse()]),
      fill: "toself", fillcolor: `${colour(variable)}26`, mode: "none", hoverinfo: "skip", showlegend: false,
    };
    const line = {
      ...shared, name, x: joined(x), y: joined(y("mean")), mode: runs.some((run) => run.length === 1) ? "lines+markers" : "lines",
      line: { color: colour(variable), dash, width: 1.8, shape: steps ? "hv" : "linear" }, marker: { size: 4 },
      hovertemplate: `%{y:.4~g} ${right ? chart.rightUnit : chart.unit}`,
    };
    if (right) return [{ ...line, line: { width: 1, color: colour("--line-strong") }, fill: runs.length === 1 ? "tozeroy" : "none", fillcolor: `${colour("--muted")}1c` }];
    return chart.lines.length > 3 || steps ? [line] : [range, line];
  });
}

function layout(chart, trends) {
  const axis = { gridcolor: colour("--line"), linecolor: colour("--line"), zerolinecolor: colour("--line-strong"), automargin: true, exponentformat: "none" };
  const limits = chart.limits ?? [];
  const [since, until] = [firstMs(trends), trends.until].map(stamp);
  return {
    // Zooming lasts through live updates, until the period is changed.
    uirevision: trends.last_s,
    margin: { l: 56, r: chart.rightUnit ? 56 : 16, t: chart.lines.length > 1 ? 30 : 16, b: 36 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("--muted"), family: getComputedStyle(document.body).fontFamily, size: 12 },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("--panel"), bordercolor: colour("--line"), font: { color: colour("--text") } },
    modebar: { bgcolor: "rgba(0,0,0,0)", color: colour("--muted"), activecolor: colour("--text") },
    showlegend: chart.lines.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...axis, type: "date", range: [since, until] },
    yaxis: { ...axis, title: { text: chart.unit }, autorangeoptions: { include: [...limits.map(({ value }) => value + 3), ...(chart.least ?? [])] } },
    yaxis2: { ...axis, title: { text: chart.rightUnit }, overlaying: "y", side: "right", showgrid: false, tickmode: "auto", rangemode: "tozero", autorangeoptions: { include: [120] } },
    shapes: limits.map(({ value, name }) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line: { color: colour("--muted"), width: 1, dash: "longdash" },
      label: { text: name, textposition: "start", yanchor: "bottom", font: { size: 11, color: colour("--muted") } },
    })),
  };
}
