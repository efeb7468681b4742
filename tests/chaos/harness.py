"""Feed two or three workers while things go wrong, and then judge what they left on the topics."""

import random
import signal
import time
from typing import NamedTuple

from streams.config.load import load
from streams.control.commands import Pause, Relearn, submit
from tests.chaos import traffic
from tests.chaos.canary import Canary
from tests.chaos.people import People
from tests.chaos.verdict import Upgrade, Verdict, judge
from tests.support.kafka import wait_for
from tests.support.workers import App

SESSION = 3
#: The commit of the latest release.
RELEASED = "2ef325d"
#: One round of faults, which the seed shuffles. A rolling restart is one fault.
ROUND = [
    *["kill"] * 12,
    *["freeze"] * 7,
    *["term"] * 6,
    *["scale"] * 7,
    *["kill_broker"] * 2,
    *["stall_broker"] * 2,
    "freeze_broker",
    "freeze_coordinator",
    "roll_brokers",
]


class Report(NamedTuple):
    verdict: Verdict
    #: The logs of workers that exited unasked.
    crashes: list[str]
    #: For each loss of a broker: its fault, and the seconds until every partition gave alarms again.
    outages: list[tuple[str, float]]


class Chaos:
    def __init__(self, cluster, app, topic, seed, worker_options):
        self.cluster, self.app, self.topic = cluster, app, topic
        self.chance = random.Random(seed)
        self.worker_options = worker_options
        self.commands = self.edition = 0
        self.command_chance = 0.0
        self.crashed, self.outages = [], []
        self.canary = Canary(cluster, app, topic)
        self.people = People(app, seed)
        self.workers = [self.start(), self.start()]

    def start(self):
        return self.app.start(wait=False, **self.worker_options)

    def replace(self, how):
        worker = self.workers.pop(self.chance.randrange(len(self.workers)))
        status = worker.stop(how)
        if how == signal.SIGTERM and status not in (0, -signal.SIGTERM):  # the latter while Python starts
            self.crashed.append(worker)

    def kill(self):
        self.replace(signal.SIGKILL)
        self.workers.append(self.start())

    def term(self):
        self.replace(signal.SIGTERM)
        self.workers.append(self.start())

    def scale(self):
        if len(self.workers) == 2:
            self.workers.append(self.start())
        else:
            self.replace(signal.SIGTERM)

    def freeze(self):
        """A command given during the freeze is one that the successor obeys and the sleeper has not seen."""
        process = self.chance.choice(self.workers).process
        process.send_signal(signal.SIGSTOP)
        self.command(edits=False)
        self.people.respond()
        time.sleep(SESSION + self.chance.uniform(0.5, 3))
        process.send_signal(signal.SIGCONT)

    def kill_broker(self):
        broker = self._lose("kill_broker", self.chance.randrange(3), signal.SIGKILL)
        broker.process.wait()
        broker.launch()  # the next faults land while it starts and catches up

    def freeze_broker(self):
        """One that does not run the group. It wakes, leader in its own eyes, during a takeover."""
        self._settle()
        others = sorted({0, 1, 2} - {self.cluster.coordinator(self.app.id)})
        broker = self._lose("freeze_broker", self.chance.choice(others), signal.SIGSTOP)
        self.replace(signal.SIGTERM)
        broker.process.send_signal(signal.SIGCONT)
        self.workers.append(self.start())

    def freeze_coordinator(self):
        self._settle()
        broker = self._lose("freeze_coordinator", self.cluster.coordinator(self.app.id), signal.SIGSTOP)
        broker.process.send_signal(signal.SIGCONT)

    def stall_broker(self):
        """A freeze of about the time that the controller allows, in the midst of whatever is going on."""
        wait_for(self.cluster.in_step, "the replicas", 300)
        process = self.chance.choice(self.cluster.brokers).process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self.chance.uniform(4, 14))
        process.send_signal(signal.SIGCONT)

    def roll_brokers(self):
        for number in range(3):
            broker = self._lose("roll_brokers", number, signal.SIGTERM)
            broker.process.wait()
            broker.launch()

    def _lose(self, fault, number, how):
        """Signal a broker, and time the alarms' return while it is still away."""
        self._settle()
        wait_for(self.cluster.in_step, "the replicas", 300)
        self.canary.wait()
        broker, lost_at = self.cluster.brokers[number], time.monotonic()
        broker.process.send_signal(how)
        if how == signal.SIGTERM:
            broker.process.wait()
        self.canary.wait()
        self.outages.append((fault, round(time.monotonic() - lost_at, 1)))
        self.command(edits=False)
        return broker

    def command(self, edits=True):
        """Now and then, give a command for the next fault to land on."""
        if self.chance.random() > self.command_chance:
            return
        self.commands += 1
        if edits and self.commands % 3 == 2:
            self.edition += 1
            self.app.configure(traffic.tables(self.topic, self.edition) + traffic.LATEST)
            self.term()
        else:
            streams = f"*-*{self.chance.randrange(10)}"
            action = Relearn(streams) if self.commands % 6 else Pause.lasting(streams, "5s", None)
            submit(load(self.app.config).kafka, action)

    def run(self, faults, tell, on_ready):
        self.command_chance = max(0.3, 4 / len(faults))
        self._settle()
        on_ready()
        wait_for(lambda: self.people.respond() or self.people.said, "a first incident to answer", 120)
        for number, fault in enumerate(faults, 1):
            self.command()
            self.people.respond()
            time.sleep(self.chance.uniform(0, 1))
            tell(f"{time.strftime('%H:%M:%S')} {number}/{len(faults)} {fault}")
            timed = len(self.outages)
            getattr(self, fault)()
            for _, seconds in self.outages[timed:]:
                tell(f"    alarms again after {seconds} s")
            # Some faults land while the last is still being recovered from, and some on a steady fleet.
            if self.chance.random() < 0.5:
                self._settle()
            time.sleep(self.chance.uniform(0, 1))
        self._settle()

    def _settle(self):
        def settled():
            for place, worker in enumerate(self.workers):
                if not worker.alive:
                    self.crashed.append(worker)
                    self.workers[place] = self.start()
            return all(worker.get("/readyz")[0] == 200 for worker in self.workers)

        wait_for(settled, "the workers to be ready", 240)


def plan(count, seed):
    """`count` faults, in whole rounds as far as they go."""
    chance = random.Random(seed)
    return [fault for _ in range(0, count, len(ROUND)) for fault in chance.sample(ROUND, len(ROUND))][:count]


def _run_release(app, topic, release, rate):
    """Chart for a while with an earlier release, whose source is in that folder, and stop it cleanly."""
    old = app.start(cwd=release)  # its first run compiles its kernels
    wait_for(lambda: time.sleep(1) or old.metric("readings_total") > max(15 * rate, 8000), "baselines", 900)
    wait_for(lambda: app.cluster.read(f"{app.id}-incidents"), "an incident")
    assert old.stop() == 0
    return Upgrade.of(app, topic)


def run(cluster, folder, faults, seed, tell=lambda line: None, rate=traffic.RATE, release=None, **options):
    """Apply `faults` to a new app on `cluster`, or to one that is upgraded from a `release`.

    Faults of brokers need `ThreeBrokers`. The `options` are for starting a worker.
    """
    topic = cluster.create_topic(partitions=3)
    kafka = f'brokers = "{cluster.address}"\nsession_timeout = {SESSION}'
    traffic.calibrate(folder)
    with App(cluster, folder, traffic.tables(topic), kafka, forked=True) as app:
        feeder = traffic.Feeder(cluster, topic, seed, rate)
        feeder.start()
        upgrade = release and _run_release(app, topic, release, rate)
        app.configure(traffic.tables(topic) + traffic.LATEST)
        chaos = Chaos(cluster, app, topic, seed, options)
        try:
            chaos.run(faults, tell, lambda: setattr(feeder, "has_fleet", True))
        finally:
            feeder.finish()
            chaos.canary.close()
        app.drain(topic)
        chaos.people.wait_until_heeded()
        time.sleep(5)  # for commands, which move no offset, to be obeyed
        for worker in chaos.workers:
            assert worker.stop() == 0
        verdict = judge(app, topic, chaos.people.said, since=upgrade)
        return Report(verdict, [worker.log for worker in chaos.crashed], chaos.outages)
