// Numbers, times and codes in words.

import { remembered } from "./dom.js";
import { serviceNow } from "./live.js";

export const NONE = "–";
const CAPITALS = /\b(vt|ct|ngr|wti|oti|fpi|ref)\b/g;

export const clockSetting = { utc: remembered("utc") === "true" };

export const known = (value) => value !== null && value !== undefined;
export const number = (value, digits = 0) =>
  known(value)
    ? (Number(value.toFixed(digits)) || 0).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })
    : NONE;
export const unit = (value, name, digits = 0) => (known(value) ? `${number(value, digits)}\u00a0${name}` : NONE);
export const percent = (share, digits = 0) => (known(share) ? `${number(100 * share, digits)}%` : NONE);
export const chance = (share) => (share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : percent(share));
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (code) => sentence(code.replaceAll("_", " ").replace(CAPITALS, (found) => found.toUpperCase()));
export const byName = new Intl.Collator("en", { numeric: true }).compare;

// "2026-01-31T06:00:00.000", in the chosen zone.
export function stamp(time) {
  const date = new Date(time);
  const shifted = clockSetting.utc ? date : new Date(date - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, -1);
}

export function zone() {
  const parts = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" }).formatToParts(serviceNow());
  return clockSetting.utc ? "UTC" : parts.find(({ type }) => type === "timeZoneName").value;
}

export const clock = (time) => stamp(time).slice(11, 19);
export const dateAndClock = (time) => `${stamp(time).slice(0, 10)} ${clock(time)}`;
export const when = (time) =>
  stamp(time).slice(0, 10) === stamp(serviceNow()).slice(0, 10) ? clock(time) : dateAndClock(time);

export function duration(seconds) {
  if (!known(seconds)) return NONE;
  const size = Math.abs(seconds);
  if (size < 1) return unit(seconds * 1000, "ms");
  if (size < 120) return unit(seconds, "s", size < 10 && seconds % 1 ? 1 : 0);
  if (size < 7200) return unit(seconds / 60, "min");
  return size < 172800 ? unit(seconds / 3600, "h", 1) : unit(seconds / 86400, "days");
}

export function ago(time) {
  const seconds = Math.round((serviceNow() - Date.parse(time)) / 1000);
  return seconds < 2 ? "just now" : `${duration(seconds)} ago`;
}
