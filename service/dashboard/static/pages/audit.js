// Settings that would misoperate, found from the site file alone.

import { get } from "../api.js";
import { h } from "../dom.js";
import { known, NONE, number, words } from "../format.js";
import { live } from "../live.js";
import { assetLink, choice, empty, figure, figures, filterBox, heading, matches, panel, some, table, tag } from "../widgets.js";

const LEVELS = { error: "high", warning: "medium", note: null };
const MOST_NAMED = 12;
const ABOUT = "The settings in the site file, tried against simulated faults.";

export function auditPage(view) {
  let kept = null;

  async function load() {
    const { revision } = live.site;
    if (kept?.status !== "done" || kept.revision !== revision) kept = { ...(await get("audit")), revision };
    return kept;
  }

  function render(audit) {
    if (audit.status !== "done") {
      const running = "The audit is running. A large site can take minutes; the findings will appear here.";
      return [heading("Settings audit", ABOUT), panel({}, empty(audit.problem ? `The audit failed: ${audit.problem}` : running))];
    }
    const wanted = audit.findings.filter((one) =>
      [one.severity, ""].includes(view.query.severity ?? "") && matches(view, one.asset, one.code, words(one.code), one.message));
    const [findings, more] = some(wanted, view);
    const weakestFirst = audit.lines.toSorted((a, b) => Math.min(...a.resistance_ohm) - Math.min(...b.resistance_ohm));
    const [lines, moreLines] = some(weakestFirst.filter(({ line }) => matches(view, line)), view, "lines");
    const [windings, moreWindings] = some(audit.windings.filter(({ transformer }) => matches(view, transformer)), view, "windings");
    const uncovered = (value) => (known(value) ? `${number(value, 1)}%` : NONE);
    const { error, warning, note } = audit.counts;
    return [
      heading("Settings audit", ABOUT,
        choice("Severity", "severity", [["", "All"], ...Object.keys(LEVELS).map((level) => [level, words(level)])], view),
        filterBox("Filter by asset or text", view)),
      figures(
        figure("Errors", number(error), "Would misoperate", error > 0 && "high"),
        figure("Warnings", number(warning), "Too little margin", warning > 0 && "medium"),
        figure("Notes", number(note), "Worth knowing"),
        figure("Checks left out", number(audit.not_audited.length), "For lack of data")),
      panel({ title: "Findings" }, table(["Severity", "Asset", "Finding", "What to do"], findings.map((one, index) => [
        index, tag(words(one.severity), LEVELS[one.severity]),
        h("span", { class: "fixed" }, assetLink(one.asset), one.element && ` ${one.element}`),
        [h("strong", {}, words(one.code)), h("p", {}, one.message)], one.suggestion,
      ]), audit.findings.length ? "No finding matches." : "Nothing to correct."), more),
      h("div", { class: "columns wide", key: "coverage" },
        lines.length > 0 && panel({ title: "Earth-fault resistance that is seen" },
          table(["Line", ">At its weakest", ">Which is at", ">At its best"], lines.map(({ line, resistance_ohm: ohms, distance_km }) => [
            line, assetLink(line), `${number(Math.min(...ohms), 1)} Ω`, `${number(distance_km[ohms.indexOf(Math.min(...ohms))], 1)} km`, `${number(Math.max(...ohms), 1)} Ω`,
          ])), moreLines),
        windings.length > 0 && panel({ title: "Share of each winding left uncovered" },
          table(["Transformer", "Winding at", ">By REF", ">By the differential"], windings.map((one) => [
            `${one.transformer} ${one.bus}`, assetLink(one.transformer), one.bus, uncovered(one.ref_uncovered_percent), uncovered(one.differential_uncovered_percent),
          ])), moreWindings)),
      audit.not_audited.length > 0 && panel({ title: "Not audited" }, table(["Check", "Needs", "For"], audit.not_audited.map(({ code, needs, assets }) => [
        `${code} ${needs}`, words(code), needs,
        assets.slice(0, MOST_NAMED).join(", ") + (assets.length > MOST_NAMED ? ` and ${number(assets.length - MOST_NAMED)} more` : ""),
      ]))),
    ];
  }

  return { title: "Settings audit", load, render };
}
