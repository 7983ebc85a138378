// Draws an incident's figures with plotly.js, in the colours of the page that holds them.
(() => {
  "use strict";
  const PAPER = {
    bg: "#eef0f2", panel: "#fff", text: "#1c2127", muted: "#59626d", line: "#d3d8de",
    high: "#c0261c", medium: "#9a5b00", low: "#5b4fb5", accent: "#1f62a8",
  };
  // What fits between the margins of A4 and of Letter.
  const PAPER_WIDTH = 680;
  const CONFIG = {
    displaylogo: false,
    showTips: false,
    typesetMath: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
  };
  const drawn = new Map();
  let printing = false;

  // The canvas turns any CSS colour into one that plotly.js can read.
  const pen = document.createElement("canvas").getContext("2d");
  function palette(element) {
    const probe = element.parentNode.appendChild(document.createElement("span"));
    const colours = Object.keys(PAPER).map((name) => {
      probe.style.color = `var(--${name}, ${PAPER[name]})`;
      pen.fillStyle = getComputedStyle(probe).color;
      return [name, pen.fillStyle];
    });
    probe.remove();
    return Object.fromEntries(colours);
  }

  function draw(element) {
    const entry = drawn.get(element);
    const colours = printing ? PAPER : palette(element);
    const { data, layout } = JSON.parse(entry.json, (key, value) =>
      key.endsWith("color") && Object.hasOwn(colours, value) ? colours[value] : value);
    entry.width = element.clientWidth;
    layout.width = entry.width || PAPER_WIDTH;
    if (printing) {
      const wide = element.parentNode.matches(".ir-timeline, :only-child");
      layout.width = wide ? PAPER_WIDTH : PAPER_WIDTH / 2 - 10;
      layout.height = Math.min(layout.height, element.parentNode.matches(".ir-timeline") ? 900 : 340);
    }
    layout.font.size = layout.width < 420 ? 10 : 12;
    return Plotly.newPlot(element, data, layout, CONFIG);
  }

  function forgetRemoved() {
    for (const element of drawn.keys()) {
      if (element.isConnected) continue;
      resizes.unobserve(element);
      Plotly.purge(element);
      drawn.delete(element);
    }
  }

  function redraw() {
    forgetRemoved();
    for (const element of drawn.keys()) draw(element);
  }

  const resizes = new ResizeObserver((changes) => requestAnimationFrame(() => {
    for (const { target } of changes) {
      const width = drawn.get(target)?.width;
      if (!printing && width !== undefined && target.clientWidth && target.clientWidth !== width) draw(target);
    }
  }));
  new MutationObserver(redraw).observe(document.documentElement, { attributeFilter: ["data-theme"] });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  addEventListener("beforeprint", () => { printing = true; redraw(); });
  addEventListener("afterprint", () => { printing = false; redraw(); });

  // Resolves when all are drawn. `charts` holds plotly figures by the id of an element under `root`.
  window.drawIncidentCharts = async (root, charts) => {
    forgetRemoved();
    const elements = [...root.querySelectorAll(".ir-chart")].filter(({ id }) => Object.hasOwn(charts, id));
    for (const element of elements) {
      drawn.set(element, { json: JSON.stringify(charts[element.id]) });
      resizes.observe(element);
    }
    for (const element of elements) {
      if (drawn.has(element) && element.isConnected) await draw(element);
      // A long report stays usable while its later charts are drawn.
      await new Promise((resume) => setTimeout(resume));
    }
  };
})();
