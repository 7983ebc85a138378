"""Commands that run the service or talk to its broker."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Broker, Data, Listen, Prefix, SitePath, log_to_stderr, settings_from

app = typer.Typer()


@app.command()
def run(
    site: SitePath,
    broker: Broker = None,
    listen: Listen = None,
    data: Data = None,
    prefix: Prefix = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Split the phasor streams over N Ray actors.")
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Run those actors on this Ray cluster, not a local one.")
    ] = None,
) -> None:
    """Watch a site live. With no --broker, an embedded one starts on loopback."""
    import asyncio

    from adapters.site_file.reader import read_site
    from service.run import run

    log_to_stderr()
    watched, settings = read_site(site), settings_from(broker=broker, listen=listen, data=data, prefix=prefix)
    if workers is None and ray is None:
        asyncio.run(run(watched, settings, site_path=site))
    else:
        from service.cluster.run import run_on_ray

        run_on_ray(watched, settings, site, ray, workers)


@app.command()
def demo(
    listen: Listen = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the store here, not in a temporary one.")
    ] = None,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    browser: Annotated[bool, typer.Option(help="Open the dashboard, when run from a terminal on a desktop.")] = True,
) -> None:
    """Run the service and its dashboard against a small simulated grid."""
    from service.demo.run import run_demo

    log_to_stderr()
    run_demo(settings_from(listen=listen), data, duration_s, browser)


@app.command()
def record(
    capture: Annotated[Path, typer.Argument(help="The new file; gzipped if it ends in .gz.")],
    broker: Broker = None,
    prefix: Prefix = None,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many messages.")] = None,
    site: Annotated[Path | None, typer.Option(help="Also record this site's gateways' topics.")] = None,
) -> None:
    """Write a broker's traffic to a capture, until Ctrl-C."""
    import asyncio

    from adapters.site_file.reader import read_site
    from service.record import record

    log_to_stderr()
    settings = settings_from(broker=broker, prefix=prefix).with_a_broker()
    written, dropped = asyncio.run(record(settings, capture, duration_s, count, read_site(site) if site else None))
    typer.echo(f"Wrote {written} messages to {capture}." + (f" {dropped} more came too fast." if dropped else ""))
