"""The page at /status: the readable report, which reloads itself."""

import io

from rich.console import Console
from rich.text import Text

from adapters.documents import Document
from adapters.message import wall_clock_us
from engine.basics.clock import rfc3339
from service.readable import print_report

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta http-equiv="refresh" content="3"><title>Tripwatch</title></head>
<body style="font-family: sans-serif; margin: 1.5em"><h1>Tripwatch</h1>
<p><a href="./">Dashboard</a> | <a href="api/v1/report">Report</a> |
<a href="api/v1/rejected">Rejected</a> | <a href="metrics">Metrics</a></p>
<pre>{code}</pre></body></html>
"""


def status_page(report: Document, problems: dict[str, str]) -> str:
    console = Console(file=io.StringIO(), record=True, width=130)
    console.print(Text(f"{report['site'] or 'The site'} at {rfc3339(wall_clock_us())[:19].replace('T', ' ')} UTC\n"))
    for name, problem in problems.items():
        console.print(Text(f"The {name} connection is down: {problem}\n", style="bold red"))
    print_report(console, report)
    return console.export_html(code_format=_PAGE, inline_styles=True)
