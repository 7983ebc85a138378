// Symbols of the single-line diagram, each about its own origin. State shows in shape and words before colour.

import { svg } from "./dom.js";

export const at = (x, y, attributes, ...children) =>
  svg("g", { ...attributes, transform: `translate(${x} ${y})` }, children);
export const text = (x, y, kind, content) => svg("text", { x, y, class: kind }, content);

export function deviceState(position, normallyOpen) {
  const normal = normallyOpen ? "open" : "closed";
  const shown = position ?? normal;
  const described = position ? `${position}${normallyOpen ? ", normally open" : ""}` : `not reported, normally ${normal}`;
  return { shown, assumed: !position, abnormal: shown !== normal, described };
}

// A breaker is a square and a switch a circle: filled when closed, hollow when open, struck through when neither.
export function deviceSymbol(kind, { shown, assumed, abnormal }) {
  return svg("g", { class: ["device", shown, assumed && "assumed", abnormal && "abnormal"] },
    kind === "breaker" ? svg("rect", { x: -7, y: -7, width: 14, height: 14, rx: 1 }) : svg("circle", { r: 6 }),
    !["open", "closed"].includes(shown) && svg("path", { d: "M-7 7 7-7" }));
}

export function lampSymbol(state) {
  const rays = "M0-8V-11M0 8V11M-8 0H-11M8 0H11M5.7-5.7 8-8M-5.7-5.7-8-8M5.7 5.7 8 8M-5.7 5.7-8 8";
  return svg("g", { class: ["lamp", state] },
    svg("circle", { r: state === "unknown" ? 8 : 5 }),
    ["lit", "stale"].includes(state) && svg("path", { d: rays }),
    state === "unknown" && text(0, 4, "middle", "?"));
}

export const faultSymbol = (state) =>
  svg("g", { class: ["fault", state] }, svg("circle", { r: 13 }), svg("path", { d: "M2.5-9-6 1.5H-1L-2.5 9 6-2H1Z" }));

export const transformerSymbol = () => [
  svg("rect", { class: "blank", x: -3, y: -22, width: 6, height: 44 }),
  svg("circle", { class: "wire", cy: -8, r: 14 }),
  svg("circle", { class: "wire", cy: 8, r: 14 }),
];

// These stand beside a bay's wire, which runs down through the origin.
export const earthSwitchSymbol = (closed) => svg("g", { class: ["earth-switch", closed && "closed"] },
  svg("path", { class: "wire", d: `M0 0H-6${closed ? "H-16" : "L-15-6M-16 0"}H-20V6M-25 6H-15M-22.5 9.5H-17.5` }));

export const fuseSymbol = () => svg("rect", { class: "wire", x: -4, y: -9, width: 8, height: 18 });

const COIL = "a5 3 0 0 1 0 6a5 3 0 0 1 0 6a5 3 0 0 1 0 6v3m-6 0h12m-9 4h6";

export const lineReactorSymbol = () => svg("path", { class: "wire", d: `M0 0H-16v2${COIL}` });

// Across a wire that runs from left to right.
export const seriesCapacitorSymbol = () => [
  svg("rect", { class: "blank", x: -3, y: -3, width: 6, height: 6 }),
  svg("path", { class: "wire", d: "M-3-9V9M3-9V9" }),
];

const machine = (letter) => [svg("circle", { class: "wire", cy: 13, r: 13 }), letter];

// What a bay ends in, drawn downwards from the origin.
export function endSymbol(kind, side) {
  const wire = (d) => svg("path", { class: "wire", d });
  const letter = (content) => svg("text", { class: "middle name", transform: `translate(0 13) scale(1 ${side})`, y: 4.5 }, content);
  const symbols = {
    source: () => machine(wire("M-7 13q3.5-8 7 0t7 0")),
    generator: () => machine(letter("G")),
    motor: () => machine(letter("M")),
    capacitor: () => wire("M0 0V6M-10 6H10M-10 12H10M0 12V20M-6 20H6M-3 24H3"),
    reactor: () => wire(`M0 0${COIL}`),
    earthing_transformer: () => machine(wire("M0 4-5 10 5 16 0 22")),
    transformer: () => machine(letter("T")),
    load: () => [wire("M0 0V12"), svg("path", { class: "solid", d: "M-7 10H7L0 24Z" })],
  };
  return symbols[kind]?.() ?? wire("M0 0V22M-7 14 0 22 7 14");
}

export const icon = (...children) => svg("svg", { class: "icon", viewBox: "-14 -14 28 28", "aria-hidden": "true" }, children);
