"""`shiftwatch demo`: simulated sensors, an embedded broker and the real worker."""

import socket
import threading
from functools import partial
from importlib.resources import as_file, files
from typing import Annotated

import typer
from msgspec.structs import replace

from monitors.detector.ahead import compile_ahead, in_background
from streams import logs
from streams.cli.output import Json, show_signals
from streams.config.kafka import KafkaSettings
from streams.config.load import convert, load_for_worker
from streams.config.settings import Web
from streams.demo import plant
from streams.demo.broker import embedded_broker
from streams.kafka import clients, own_topics


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The page's port.  [default: 9464]")
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=1, help="Stop after this long.")] = None,
    produce_to: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Only send the simulated readings, to this broker."),
    ] = None,
    json: Json = False,
) -> None:
    """Watch a simulated pumping station go wrong. Needs no Kafka."""
    if produce_to:
        kafka = convert({"brokers": produce_to}, KafkaSettings, "--produce-to")
        own_topics.create(clients.Admin(kafka), plant.TOPIC, own_topics.TopicShape(4))
        _start_plant(kafka).join(seconds)
        return
    _say("Starting an embedded broker and a worker.")
    in_background("streams.demo.warm_up")
    compile_ahead()
    logs.configure(verbose=False, plain=True)
    with as_file(files("streams.demo") / "demo.toml") as path:
        config, rules = load_for_worker(path)
    from streams import service  # only now: Faust takes a second to import
    from streams.web.guards import DemoWeb

    with embedded_broker() as address:
        kafka = KafkaSettings(brokers=address)
        host = clients.producer(kafka)
        for topic in (plant.TOPIC, *kafka.own_topics):
            host.list_topics(topic, timeout=clients.PATIENCE)  # asking is how this broker makes a topic
        web = DemoWeb(port=port or _free(Web().port if port is None else 0))
        _say(f"The live page will be at http://{web.host}:{web.port}  (Ctrl-C stops the demo)")
        _start_plant(kafka)
        show = partial(show_signals, json=json)
        service.run(replace(config, kafka=kafka, web=web), rules, on_signals=show, stop_after=seconds)


def _start_plant(kafka: KafkaSettings) -> threading.Thread:
    arguments = (clients.producer(kafka), lambda story: _say(f"simulator: {story}"))
    thread = threading.Thread(target=plant.simulate, args=arguments, daemon=True)
    thread.start()
    return thread


def _free(port: int) -> int:
    """`port`, or any other if that one is taken."""
    try:
        probe = socket.create_server(("127.0.0.1", port))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


def _say(line: str) -> None:
    typer.secho(line, err=True, dim=True)
