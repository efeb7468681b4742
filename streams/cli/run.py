"""`shiftwatch run`: the worker."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from streams import logs
from streams.config.load import load_for_worker

Confirm = Annotated[
    str | None, typer.Option(metavar="CODE", help="Accept what this edit loses. The refusal gives the code.")
]


def run(
    config: Annotated[Path, typer.Argument(help="The config file.")],
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Use this in place of web.port.")] = None,
    advertise: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this in place of web.advertise.")
    ] = None,
    confirm: Confirm = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log what the Kafka clients do, too.")] = False,
) -> None:
    """Monitor Kafka topics. Start more workers with the same config to scale out."""
    settings, rules = load_for_worker(config)
    web = replace(settings.web, port=settings.web.port if port is None else port)
    web = replace(web, advertise=advertise or web.advertise)
    logs.configure(verbose=verbose)
    from streams import service  # only now: Faust takes a second to import

    service.run(replace(settings, web=web), rules, edited_at=config.stat().st_mtime, confirmed=confirm)
