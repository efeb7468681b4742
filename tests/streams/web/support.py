"""The real server over real pipelines, with a stand-in for the part of a worker that talks to Kafka."""

import asyncio
import csv
import json
import math
import re
import threading
import time
import tomllib
import urllib.error
import urllib.request
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np

from monitors.detector.durations import seconds
from streams.config.load import convert, rules_of
from streams.config.settings import Config
from streams.control.commands import Pause, ResetLevel, Respond
from streams.formats.columns import Readings, Spans
from streams.formats.field import Field
from streams.incidents.account import with_sizes
from streams.incidents.grouper import Grouper, instant_monitors
from streams.incidents.service.store import IncidentStore
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.status.standing import Standings
from streams.traces.tracing import Tracing
from streams.web import server

HOSTILE = [
    "ns=3;s=Temp[0]",
    "a\\b",
    'Öl "2"',
    "<b>x</b>",
    "=1+1",
    "</script>",
    "<!--<script>",
    "a&b#c+d %41 $x",
]
#: A sum that gains 2.5 on each reading of 13, and so signals on the second.
CUSUM = """
[[monitor]]
name = "level"
chart = "cusum"
params = { k = 0.5, h = 4.0 }
baseline = { mean = 10.0, sd = 1.0 }
"""
SECOND = 10**9


def write_csv(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def content_of(report):
    return json.loads(re.search(r'id="content">(.*?)</script>', report.read_text(encoding="utf-8"))[1])


def config_of(tables):
    return convert(tomllib.loads(tables), Config, "test")


class Log:
    """A pipeline that is sent one reading a second of each stream, from an hour ago."""

    def __init__(self, tables=CUSUM):
        self.pipeline = Pipeline(rules_of(config_of(tables), Path()), "", Tally())
        self.clock = self.start = (int(time.time()) - 3600) * SECOND
        self.on_signals = lambda signals: None

    @property
    def runners(self):
        return list(self.pipeline.runners.values())

    def send(self, names, values, interval=SECOND, **context):
        """`values` has a line for each moment, of one value for all the streams or one for each."""
        values = np.array(values, float).reshape(len(values), -1)
        ticks, streams = np.divmod(np.arange(len(values) * len(names)), len(names))
        times = self.clock + ticks * interval
        self.clock += len(values) * interval
        readings = Readings(
            Spans.of(name.encode() for name in names).take(streams),
            np.broadcast_to(values, (len(values), len(names))).flatten(),
            times,
            ticks,
            {field: Field.of([value] * len(times)) for field, value in context.items()},
        )
        signals, _, _ = self.pipeline.feed(Batch(readings, lambda index: {"offset": index}, times))
        self.on_signals(signals)
        return signals


def request(url, body=None, headers=None):
    """The status, the parsed body and the headers of an answer."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    try:
        response = urllib.request.urlopen(urllib.request.Request(url, data, headers or {}), timeout=120)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        text = response.read().decode()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(text) if is_json else text, response.headers


def ask(url, path, **query):
    status, body, _ = request(f"{url}/api/{path}?{urlencode(query)}")
    assert status == 200, body
    return body


class StandInPartition:
    """It keeps up with its log unless it is told how many seconds `behind` it is."""

    def __init__(self, pipeline):
        self.pipeline, self.lag, self.behind, self.applied = pipeline, 0, 0, set()
        self.history_read = None

    @property
    def caught_up_at(self):
        return time.monotonic() - self.behind

    def has_applied(self, command):
        return command in self.applied


class Served(Log):
    """A log with its page, on a free port of loopback."""

    def __init__(self, tables=CUSUM, web=""):
        super().__init__(tables)
        config = config_of(f"[web]\nport = 0\n{web}\n{tables}")
        listener = server.listen(config.web)
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        context = SimpleNamespace(
            kafka=config.kafka,
            rules=self.pipeline.rules,
            tally=self.pipeline.tally,
            on_signals=self._group,
            commands=SimpleNamespace(responses=[], refresh=lambda: None),
        )
        self.store = IncidentStore(config.kafka, {}, context.commands)
        self.store.current_at, self._grouper = math.inf, Grouper(self.store.archive)
        standings = Standings(seconds(config.web.alarm_hold))
        self.worker = SimpleNamespace(
            standings=standings,
            runners=lambda: self.runners,
            tracing=Tracing(lambda: self.runners, standings),
            config=config,
            context=context,
            grouping=SimpleNamespace(store=self.store, trouble=None),
            ready=False,
            generation=1,
            partitions={("readings", 0): StandInPartition(self.pipeline)},
            health=SimpleNamespace(problems=list),
            audit=SimpleNamespace(split={}),
        )
        self.streams_url = f"{self.url}/#view=streams"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._runner = asyncio.run_coroutine_threadsafe(
            server.start(self.worker, listener), self._loop
        ).result()
        self.on_signals = context.on_signals
        self.worker.tracing.make_room()
        asyncio.run_coroutine_threadsafe(self.worker.tracing.keep(), self._loop)
        self.worker.ready = True

    def _group(self, signals):
        for incident in self._grouper.changes(signals, instant_monitors(self.pipeline.rules)):
            self.store.archive.put(incident)
        sizes, archive = dict(all_open_sizes(self.runners)), self.store.archive
        for incident in archive.opened([card for card in archive.cards() if card.is_open]):
            archive.put(with_sizes(incident, sizes))

    @property
    def partition(self):
        return self.worker.partitions["readings", 0]

    def apply(self, commands):
        """Do as a worker would with the commands that the `group` fixture has been given."""
        for number, command in enumerate(commands, 1):
            if str(number) not in self.partition.applied:
                if isinstance(command, Pause):
                    self.pipeline.pause(command.monitor, command.streams, command.until)
                elif isinstance(command, ResetLevel):
                    self.on_signals(self.pipeline.reset_level(command.monitor, command.streams, {}))
                elif not isinstance(command, Respond):
                    self.on_signals(self.pipeline.relearn(command.monitor, command.streams, {}))
                self.partition.applied.add(str(number))

    def ask(self, path, **query):
        return ask(self.url, path, **query)

    def close(self):
        async def end():
            await self._runner.cleanup()
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
            await asyncio.sleep(0)

        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(end(), self._loop).result(60)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
