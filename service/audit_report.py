"""`tripwatch audit`: the findings as a document, and that document as text."""

from collections import defaultdict
from collections.abc import Sequence

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from adapters.documents import Document
from config.errors import UserError
from config.mistakes import suggestion
from config.site import Site
from engine.audit.checks import CODES, audit
from engine.audit.finding import SEVERITIES, Finding, rounded
from engine.audit.resistance import FRACTIONS, LineCoverage
from engine.audit.windings import WindingCoverage
from service.readable import print_table

_STYLES = {"error": "bold red", "warning": "bold yellow", "note": "bold"}
_MOST_NAMED = 5


def audit_document(site: Site, fail_on: str, accepted: Sequence[str], fault_resistance_ohm: float) -> Document:
    for code, colon, asset in (entry.partition(":") for entry in accepted):
        if code not in CODES:
            raise UserError(f"--accept: no finding is called {code!r}{suggestion(code, CODES)}")
        if colon and asset not in site.kind:
            raise UserError(f"--accept: the site has no {asset!r}{suggestion(asset, site.kind)}")
    if not fault_resistance_ohm >= 0:
        raise UserError("--fault-resistance-ohm: should be a number")
    result = audit(site, fault_resistance_ohm)
    findings = [_finding(code, finding, accepted) for code, finding in result.findings]
    counts = {level: sum(f["severity"] == level and not f["accepted"] for f in findings) for level in SEVERITIES}
    failing = next((SEVERITIES[index:] for index, level in enumerate(SEVERITIES) if level == fail_on), ())
    skipped = defaultdict(list)
    for code, skip in result.skipped:
        skipped[code, skip.needs].append(skip.asset)
    return {
        "site": site.name,
        "passed": not any(counts[level] for level in failing),
        "fail_on": str(fail_on),
        "counts": counts,
        "findings": findings,
        "not_audited": [{"code": code, "needs": needs, "assets": assets} for (code, needs), assets in skipped.items()],
        "lines": [_line(coverage) for coverage in result.lines],
        "windings": [_winding(coverage) for coverage in result.windings],
    }


def _finding(code: str, finding: Finding, accepted: Sequence[str]) -> Document:
    return {
        "code": code,
        "severity": finding.severity,
        "asset": finding.asset,
        "element": finding.element,
        "value": rounded(finding.value),
        "limit": rounded(finding.limit),
        "unit": finding.unit,
        "message": finding.message,
        "suggestion": finding.suggestion,
        "settings": dict(finding.settings),
        "accepted": code in accepted or f"{code}:{finding.asset}" in accepted,
    }


def _line(coverage: LineCoverage) -> Document:
    return {
        "line": coverage.line.id,
        "distance_km": [rounded(fraction * coverage.line.length_km) for fraction in FRACTIONS],
        "resistance_ohm": [rounded(ohm, 3) for ohm in coverage.seen_ohm],
        "by_terminal_ohm": {name: [rounded(ohm, 3) for ohm in row] for name, row in coverage.by_terminal_ohm.items()},
    }


def _winding(coverage: WindingCoverage) -> Document:
    shares = {"ref": coverage.ref_uncovered, "differential": coverage.differential_uncovered}
    percents = {f"{by}_uncovered_percent": share and round(100 * share, 1) for by, share in shares.items()}
    return {"transformer": coverage.transformer, "bus": coverage.bus, **percents}


def print_audit(console: Console, document: Document, coverage: bool) -> None:
    for finding in document["findings"]:
        owner = " ".join(filter(None, (finding["asset"], finding["element"])))
        level = ("accepted", "dim") if finding["accepted"] else (finding["severity"], _STYLES[finding["severity"]])
        console.print(Text.assemble(level, f": {owner}: {finding['code']}"))
        for sentence in (finding["message"], finding["suggestion"]):
            console.print(Padding(Text(sentence), (0, 0, 0, 2), expand=False))
    if coverage:
        _print_coverage(console, document)
    elif document["lines"]:
        weakest = min(document["lines"], key=lambda line: min(line["resistance_ohm"]))
        least = f"{min(weakest['resistance_ohm']):g} ohm, on {weakest['line']}"
        console.print(Text(f"Earth faults are seen up to at least {least}; --coverage lists every line."))
    for gap in document["not_audited"]:
        more = len(gap["assets"]) - _MOST_NAMED
        names = ", ".join(gap["assets"][:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
        console.print(Text(f"not audited: {gap['code']} needs {gap['needs']}: {names}", style="dim"))
    counts = [f"{n} {level}{'s' * (n > 1)}" for level, n in reversed(document["counts"].items()) if n]
    verdict = "Passed" if document["passed"] else "Failed"
    console.print(Text(f"{verdict}: {', '.join(counts) or 'nothing to correct'}.", style="bold"))


def _print_coverage(console: Console, document: Document) -> None:
    if document["lines"]:
        console.print(Text("The highest earth-fault resistance seen, in ohm, along each line", style="bold"))
        rows = [
            [line["line"], terminal, *(f"{ohm:g}" for ohm in row)]
            for line in document["lines"]
            for terminal, row in line["by_terminal_ohm"].items()
        ]
        print_table(console, ["Line", "From", *(f"{fraction:.0%}" for fraction in FRACTIONS)], rows)
    if document["windings"]:
        console.print(Text("The share of each winding left uncovered, in %", style="bold"))
        headers = ["Transformer", "Winding at", "REF", "Differential"]
        print_table(console, headers, [list(winding.values()) for winding in document["windings"]])
