"""Real worker processes for one app on a test broker."""

import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.forked import Forked
from tests.support.kafka import free_port, unique, wait_for

ROOT = Path(__file__).resolve().parents[2]
COMMAND = (sys.executable, "-m", "streams")


def reading(sensor, value, ts=1767225600, keyed=True, **fields):
    """A message of the plain JSON format, as a key and a value."""
    return sensor.encode() if keyed else None, json.dumps(
        {"sensor": sensor, "value": value, "ts": ts, **fields}
    )


def readings(sensor, values, **fields):
    return [reading(sensor, float(value), **fields) for value in values]


def source(topic, settings=""):
    """The `[[source]]` table that reads such messages."""
    return f'[[source]]\ntopic = "{topic}"\nstream = "{{sensor}}"\nvalue = "value"\ntime = "ts"\n{settings}\n'


def sabotaged(fault):
    """The command with one of the faults in `sabotage.py` built in."""
    return [sys.executable, "-m", "tests.support.sabotage", fault]


def source_at(commit, folder):
    """Put an earlier release in `folder`, unless it is there. A worker started in that folder is of it."""
    if not (folder / "streams").is_dir():
        command = ["git", "archive", commit, "monitors", "streams"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


class Worker:
    """`shiftwatch run`, in a process group of its own."""

    def __init__(self, config, port=None, command=COMMAND, cwd=ROOT, env=None, forked=False, arguments=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = config.with_name(f"{unique('worker')}.log")
        arguments = [*(arguments or ["run", config]), "--port", str(self.port)]
        with self._log.open("w") as log:
            options = {"stdout": log, "stderr": log, "cwd": cwd, "env": env, "start_new_session": True}
            if forked and (command, cwd, env) == (COMMAND, ROOT, None):
                self.process = Forked(arguments, self._log)
            else:
                self.process = subprocess.Popen([*command, *arguments], **options)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self.process.poll() is None

    def get(self, path):
        """The status and text of a page; status 0 if nothing answers."""
        try:
            with urllib.request.urlopen(self.url + path, timeout=20) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def wait_until_ready(self):
        wait_for(lambda: not self.alive or self.get("/readyz")[0] == 200, "a ready worker", 240)
        assert self.alive, self.log
        return self

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return [s for s in samples if s.name == f"shiftwatch_{name}" and labels.items() <= s.labels.items()]

    def metric(self, name, **labels):
        """The sum of the samples that a scrape has of `shiftwatch_NAME` with these labels."""
        return sum(sample.value for sample in self.samples(name, **labels))

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)


class App:
    """A config in `folder` and its workers. Use it in a `with` block, which ends them."""

    def __init__(self, cluster, folder, tables, kafka="", forked=False):
        self._forked = forked
        self.cluster = cluster
        self.id = unique("app")
        self.config = Path(folder) / f"{self.id}.toml"
        self.workers = []
        self._kafka = kafka or f'brokers = ["{cluster.address}"]'
        self.configure(tables)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for worker in self.workers:
            end = "still running" if worker.alive else f"exited with {worker.process.poll()}"
            worker.kill()
            # A fixture is not told that its test failed, and pytest shows what is printed only if it did.
            if kind or "PYTEST_CURRENT_TEST" in os.environ:
                print(f"--- worker on port {worker.port}, {end}\n{worker.log[-4000:]}")

    def configure(self, tables):
        """Write the config: a `[kafka]` table, and then the TOML `tables`."""
        self.config.write_text(f'[kafka]\napp_id = "{self.id}"\n{self._kafka}\n{tables}')

    def start(self, wait=True, **options):
        self.workers.append(Worker(self.config, forked=self._forked, **options))
        return self.workers[-1].wait_until_ready() if wait else self.workers[-1]

    def drain(self, *topics, timeout=180):
        """Wait until everything now in `topics` is processed and checkpointed."""
        for topic in (*topics, f"{self.id}-repartition"):
            wait_for(lambda topic=topic: self.cluster.lag(self.id, topic) == 0, f"{topic} to drain", timeout)

    def incidents(self):
        """The last record of each incident, once every signal so far has been grouped."""
        signals = f"{self.id}-signals"
        wait_for(lambda: self.cluster.lag(self.id, signals) == 0, "the signals to be grouped")
        last = {each.key(): json.loads(each.value()) for each in self.cluster.read(f"{self.id}-incidents")}
        return sorted(last.values(), key=lambda incident: (incident["opened"], incident["asset"]))

    def story(self):
        """Each signal as its stream and then its side, or the reason of a clear."""
        return [(signal["stream"], signal.get("reason") or signal["side"]) for signal in self.signals()]

    def signals(self):
        """The signals on the topic, each once. A repeat must be the same bytes."""
        seen = {}
        for message in self.cluster.read(f"{self.id}-signals"):
            name = json.loads(message.value())["id"]
            assert seen.setdefault(name, message.value()) == message.value()
        return [json.loads(value) for value in seen.values()]
