"""The command that brings a PMU or PDC to the broker."""

from typing import Annotated

import typer

from service.commands.options import Broker, Prefix, log_to_stderr, settings_from

app = typer.Typer()


@app.command()
def bridge(
    source: Annotated[
        str,
        typer.Argument(
            help="tcp://HOST:PORT or udp://HOST:PORT of a device, or udp-listen://HOST:PORT if it sends unasked."
        ),
    ],
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The topic's last level: a stream of `pmus`, or a terminal.")
    ] = None,
    idcode: Annotated[int | None, typer.Option("--id", min=0, max=65535, help="The stream's id code (1).")] = None,
    broker: Broker = None,
    prefix: Prefix = None,
    show: Annotated[bool, typer.Option("--show", help="Print the device's stations and channels, and stop.")] = False,
    cfg3: Annotated[bool, typer.Option("--cfg3", help="Ask for CFG-3 instead of CFG-2.")] = False,
    local_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The UDP port that the device sends its data to.")
    ] = None,
    batch_s: Annotated[float, typer.Option(min=0.001, max=1, help="Gather frames this long for a message.")] = 0.05,
    timeout_s: Annotated[float, typer.Option(min=0.1, help="Start afresh after this long without data.")] = 10,
) -> None:
    """Publish a PMU's or PDC's IEEE C37.118 stream to the broker, until Ctrl-C."""
    import asyncio

    from adapters.c37118.link import device_at
    from service.bridge import run_bridge
    from service.bridge_show import described, fetch_configuration

    device = device_at(source, idcode, cfg3, local_port, timeout_s)
    log_to_stderr()
    if show:
        typer.echo(described(asyncio.run(fetch_configuration(device)), stream or "NAME"))
    else:
        asyncio.run(run_bridge(device, settings_from(broker=broker, prefix=prefix), stream, batch_s))
