"""Real Prometheus and Alertmanager on loopback, with the shipped files, and receivers that they notify."""

import json
import re
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from tests.deploy.receivers import Receivers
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
        self.receivers = Receivers()
        self.notifications = self.receivers.webhook
        self._folder, self._ports = folder, ports
        self._prometheus = f"127.0.0.1:{free_port()}"

    def __enter__(self):
        with ExitStack() as running:
            alerts = running.enter_context(alertmanager(self._folder, self.receivers))
            _copy(self._folder, RULES, {"keep_firing_for: 5m": f"keep_firing_for: {KEEP_FIRING}s"})
            config = _copy(self._folder, PROMETHEUS, {": 15s": ": 1s", "alertmanager:9093": alerts})
            settings = yaml.safe_load(config.read_text())
            (job,) = settings["scrape_configs"]
            del job["dns_sd_configs"]
            job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in self._ports]}]
            config.write_text(yaml.safe_dump(settings))
            running.enter_context(_serve("prometheus", config, self._prometheus, "--storage.tsdb.path=tsdb"))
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


@contextmanager
def alertmanager(folder, receivers, group_wait="6s"):
    """Yields its address. It notifies nothing but `receivers`."""
    address = f"127.0.0.1:{free_port()}"
    quick = {"group_wait: 30s": f"group_wait: {group_wait}", "group_interval: 5m": "group_interval: 2s"}
    for template in ALERTMANAGER.parent.glob("*.tmpl"):
        _copy(folder, template, {})
    with receivers.listening() as addresses:
        config = _copy(folder, ALERTMANAGER, quick | addresses)
        with _serve(
            "prometheus-alertmanager", config, address, "--storage.path=alerts", "--cluster.listen-address="
        ):
            yield address


def _copy(folder, source, edits):
    text = source.read_text()
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    (folder / source.name).write_text(text)
    return folder / source.name


@contextmanager
def _serve(name, config, address, *options):
    command = [program(name), f"--config.file={config.name}", f"--web.listen-address={address}", *options]
    log = config.with_name(f"{name}.log")
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=config.parent, stdout=output, stderr=output)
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
