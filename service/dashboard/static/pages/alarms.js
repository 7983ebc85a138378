// Every alarm that is not normal, and who did what.

import { acknowledgeAll, alarmList, inOrder, inView, STATES, waits } from "../alarm_list.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { dateAndClock, words } from "../format.js";
import { live } from "../live.js";
import { assetLink, button, choice, empty, filterBox, heading, matches, panel, PRIORITIES, some, switcher, table } from "../widgets.js";

const TABS = {
  active: ["Active", inView],
  waiting: ["Unacknowledged", waits],
  shelved: ["Shelved", ({ state }) => state === "shelved"],
  out: ["Out of service", ({ state }) => ["out_of_service", "suppressed"].includes(state)],
};
const ACTIONS = {
  raise: "Raised", clear: "Cleared", acknowledge: "Acknowledged", shelve: "Shelved", unshelve: "Unshelved",
  remove_from_service: "Taken out of service", return_to_service: "Returned to service", reconfigure: "Reconfigured",
};

export function alarmsPage(view) {
  async function load() {
    const [{ incidents }, log] = await Promise.all([get("incidents", { limit: 30 }), get("alarm-log", { limit: 50, cursor: view.query.cursor })]);
    return { incidents, log };
  }

  function render({ incidents, log }) {
    const fits = (alarm) => matches(view, alarm.code, words(alarm.code), alarm.asset, alarm.message, alarm.by, alarm.note);
    const wanted = live.alarms.filter((alarm) => fits(alarm) && [alarm.priority, ""].includes(view.query.priority ?? ""));
    const [name, test] = TABS[view.query.show] ?? TABS.active;
    const [shown, more] = some(inOrder(wanted.filter(test)), view);
    const tabs = Object.entries(TABS).map(([value, [text, own]]) => [value, `${text} ${wanted.filter(own).length}`]);
    return [
      heading("Alarms", null,
        switcher("State", "show", tabs, view, "active"),
        choice("Priority", "priority", [["", "All"], ...PRIORITIES.map((priority) => [priority, words(priority)])], view),
        filterBox("Filter by asset or text", view)),
      panel({ title: name, key: "list", tools: acknowledgeAll(shown, "Acknowledge all shown") },
        shown.length ? alarmList(shown, incidents, true) : empty(wanted.length < live.alarms.length ? "No alarm matches." : "None."), more),
      logPanel(log, fits, view),
    ];
  }

  return { title: "Alarms", load, render };
}

function logPanel({ entries, next }, fits, view) {
  const rows = entries.filter(fits).map((entry) => [
    `${entry.time} ${entry.code} ${entry.asset} ${entry.action}`,
    h("time", { class: "fixed" }, dateAndClock(entry.time)),
    [words(entry.code), " ", assetLink(entry.asset)],
    h(entry.by || !["raise", "clear", "reconfigure"].includes(entry.action) ? "strong" : "span", {}, ACTIONS[entry.action] ?? words(entry.action)),
    entry.by ?? h("span", { class: "muted" }, ["raise", "clear", "reconfigure"].includes(entry.action) ? "Tripwatch" : "No name given"),
    h("span", { class: "muted" }, STATES[entry.state]),
    entry.note,
  ]);
  const tools = [
    view.query.cursor && button("Newest", () => view.set({ cursor: "" }), { key: "newest" }),
    next && button("Older", () => view.set({ cursor: next }), { key: "older" }),
  ];
  return panel({ title: "Who did what", tools }, table(["Time", "Alarm", "Action", "By", "State after", "Note"], rows, "No entries."));
}
