// Alarms, with those of one incident under it, and what an operator can do with them.

import { path, post } from "./api.js";
import { h } from "./dom.js";
import { count, when, words } from "./format.js";
import { ask, field, nameField, noteField, signature } from "./forms.js";
import { headline } from "./incident_words.js";
import { canOperate, live, poll } from "./live.js";
import { assetLink, button, PRIORITIES, priorityMark, tag, toast } from "./widgets.js";

export const STATES = {
  unacknowledged: "Unacknowledged",
  returned_unacknowledged: "Gone, unacknowledged",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  out_of_service: "Out of service",
  suppressed: "Suppressed",
  normal: "Normal",
};
const SHELF_TIMES = [[900, "15 minutes"], [3600, "1 hour"], [4 * 3600, "4 hours"], [8 * 3600, "8 hours"], [86400, "1 day"], [7 * 86400, "1 week"]];

export const waits = ({ state }) => state.endsWith("unacknowledged");
export const inView = (alarm) => waits(alarm) || alarm.state === "acknowledged";
const title = (alarm) => `${words(alarm.code)} on ${alarm.asset}`;
const act = (alarm, action, body) => post(path`alarms/${alarm.code}/${alarm.asset}/${action}`, { ...body, by: signature() });

async function actOnAll(alarms, action) {
  try {
    for (const alarm of alarms) await act(alarm, action);
  } catch (error) {
    toast(error.message);
  }
  poll();
}

function askAbout(alarm, action, verb, ...fields) {
  ask(`${verb}: ${title(alarm)}`, [fields, noteField(), nameField()], verb, ({ note, for_s }) =>
    act(alarm, action, { note: note || undefined, for_s: for_s && Number(for_s) }));
}

function shelve(alarm) {
  const options = SHELF_TIMES.map(([value, text]) => h("option", { value, selected: value === 3600 }, text));
  askAbout(alarm, "shelve", "Shelve", field("For", h("select", { name: "for_s" }, options)));
}

export function acknowledgeAll(alarms, text = "Acknowledge all") {
  const waiting = alarms.filter(waits);
  return canOperate() && waiting.length > 1 && button(`${text} (${waiting.length})`, () => actOnAll(waiting, "acknowledge"), { key: "all" });
}

function controls(alarm, full, alike) {
  const control = (text, onclick, more) => button(text, onclick, { key: text, "aria-label": `${text}: ${title(alarm)}`, ...more });
  return canOperate() && h("div", { class: "tools" },
    waits(alarm) && control("Acknowledge", () => actOnAll(alike, "acknowledge"), { class: full && "primary" }),
    full && inView(alarm) && control("Shelve", () => shelve(alarm)),
    alarm.state === "shelved" && control("Unshelve", () => actOnAll([alarm], "unshelve")),
    full && !["out_of_service", "suppressed"].includes(alarm.state)
      && control("Take out of service", () => askAbout(alarm, "remove_from_service", "Take out of service")),
    alarm.state === "out_of_service" && control("Return to service", () => actOnAll([alarm], "return_to_service")));
}

// One row may stand for several alarms that are `alike` but for their assets.
export function alarmRow(alarm, full, alike = [alarm]) {
  const advice = full && live.site.alarm_codes[alarm.code]?.action;
  const until = alarm.state === "shelved" ? ` until ${when(alarm.shelved_until)}` : "";
  const state = tag(STATES[alarm.state] + until, alarm.state === "unacknowledged" && alarm.priority);
  // Where room is short, the button says it.
  const plain = alarm.state === "unacknowledged" && canOperate();
  return h("li", { class: ["alarm", alarm.priority, alarm.state], key: `${alarm.code} ${alarm.asset}` },
    priorityMark(alarm.priority),
    h("div", { class: "what" },
      h("p", {}, h("strong", {}, words(alarm.code)), " ", alike.map(({ asset }, index) => [index > 0 && ", ", assetLink(asset)]), " ", !full && !plain && state),
      alike.length === 1 && h("p", { class: "message", title: !full && alarm.message }, alarm.message),
      advice && h("p", { class: "muted" }, advice.replaceAll("`", ""))),
    h("div", { class: "state" },
      full && state,
      h("time", { class: "muted" }, when(alarm.raised), full && alarm.times_raised > 1 && ` · ${count(alarm.times_raised, "time")}`)),
    controls(alarm, full, alike));
}

// What stands unacknowledged comes first, then the graver, then the newer.
export function inOrder(alarms) {
  const stage = ({ state }) => ["unacknowledged", "acknowledged", "returned_unacknowledged", state].indexOf(state);
  const grade = ({ priority }) => PRIORITIES.indexOf(priority);
  return alarms.toSorted((a, b) => stage(a) - stage(b) || grade(a) - grade(b) || b.raised.localeCompare(a.raised));
}

// `incidents` are those at hand to describe a group with.
export function alarmList(alarms, incidents, full) {
  const groups = new Map();
  for (const alarm of alarms) {
    const key = alarm.group ?? alarm;
    groups.set(key, [...(groups.get(key) ?? []), alarm]);
  }
  return h("ul", { class: ["alarms", full ? "full" : "brief"] }, [...groups.values()].map((own) => {
    const id = own[0].group;
    if (!id) return alarmRow(own[0], full);
    const incident = incidents.find((other) => other.id === id);
    const name = full && incident ? `Incident at ${when(incident.time)}: ${incident.summary}`
      : incident ? headline(incident) : `Incident at ${when(own[0].raised)}`;
    // A trip's breakers share a row, after what says more.
    const trips = full ? [] : own.filter(({ code, state }) => code === "protection_trip" && state === "unacknowledged");
    return h("li", { class: "group", key: id },
      h("div", { class: "group-head" }, h("a", { href: path`#/incidents/${id}` }, name), trips.length < own.length && acknowledgeAll(own)),
      h("ul", {}, own.filter((alarm) => !trips.includes(alarm)).map((alarm) => alarmRow(alarm, full)), trips.length > 0 && alarmRow(trips[0], false, trips)));
  }));
}
