"""Real Prometheus and Alertmanager on loopback, with the shipped files, and a webhook that they notify."""

import json
import re
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from tests.support.fixtures import program
from tests.support.kafka import free_port, wait_for

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
RULES = DEPLOY / "prometheus" / "rules.yml"
PROMETHEUS = DEPLOY / "prometheus" / "prometheus.yml"
ALERTMANAGER = DEPLOY / "alertmanager" / "alertmanager.yml"
#: Seconds for which an alert outlasts its series. A killed worker's partitions must have moved by then.
KEEP_FIRING = 30


def rules():
    return [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


def dashboards():
    return [json.loads(path.read_text()) for path in sorted((DEPLOY / "grafana" / "dashboards").iterdir())]


def metrics_in(text):
    return set(re.findall(r"shiftwatch_\w+", text))


class Stack:
    """`ports` are those of the workers. Only intervals and addresses differ from the shipped files."""

    def __init__(self, folder, ports):
        self.notifications = []
        self._folder, self._ports = folder, ports
        self._prometheus, self._alertmanager = (f"127.0.0.1:{free_port()}" for _ in range(2))

    def __enter__(self):
        with ExitStack() as running:
            hook = running.enter_context(_webhook(self.notifications))
            quick = {"group_wait: 30s": "group_wait: 6s", "group_interval: 5m": "group_interval: 2s"}
            self._copy(ALERTMANAGER, quick | {"receiver.invalid": hook})
            self._copy(RULES, {"keep_firing_for: 5m": f"keep_firing_for: {KEEP_FIRING}s"})
            config = self._copy(PROMETHEUS, {": 15s": ": 1s", "alertmanager:9093": self._alertmanager})
            settings = yaml.safe_load(config.read_text())
            (job,) = settings["scrape_configs"]
            del job["dns_sd_configs"]
            job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in self._ports]}]
            config.write_text(yaml.safe_dump(settings))
            alone = ("--storage.path=alerts", "--cluster.listen-address=")
            running.enter_context(
                self._serve("prometheus-alertmanager", ALERTMANAGER, self._alertmanager, *alone)
            )
            running.enter_context(
                self._serve("prometheus", PROMETHEUS, self._prometheus, "--storage.tsdb.path=tsdb")
            )
            self._running = running.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()

    def api(self, path, **arguments):
        url = f"http://{self._prometheus}/api/v1/{path}?{urllib.parse.urlencode(arguments)}"
        try:
            with urllib.request.urlopen(url, timeout=60) as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{arguments}: {error.read().decode()}") from None

    def query(self, expr):
        return self.api("query", query=expr)["result"]

    def of_incidents(self, wanted=True):
        """The notifications of incidents, or else the others."""
        return [each for each in list(self.notifications) if ("flood" in each["groupLabels"]) == wanted]

    def told(self):
        """For each alert of a stream, the statuses that the webhook was given, less those it knew already."""
        stories, known = {}, set()
        for notification in self.of_incidents(False):
            for alert in notification["alerts"]:
                news = (alert["fingerprint"], alert["startsAt"], alert["status"])
                if news not in known:
                    known.add(news)
                    subject = (alert["labels"]["alertname"], alert["labels"].get("stream"))
                    stories.setdefault(subject, []).append(alert["status"])
        return stories

    def _copy(self, source, edits):
        text = source.read_text()
        for old, new in edits.items():
            assert old in text
            text = text.replace(old, new)
        (self._folder / source.name).write_text(text)
        return self._folder / source.name

    @contextmanager
    def _serve(self, name, config, address, *options):
        command = [program(name), f"--config.file={config.name}", f"--web.listen-address={address}", *options]
        log = self._folder / f"{name}.log"
        with log.open("w") as output:
            process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
        try:
            wait_for(lambda: process.poll() is not None or _ready(address), name)
            assert process.poll() is None, log.read_text()
            yield
        finally:
            process.kill()
            process.wait()


def _ready(address):
    try:
        with urllib.request.urlopen(f"http://{address}/-/ready", timeout=10):
            return True
    except OSError:
        return False


@contextmanager
def _webhook(received):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
