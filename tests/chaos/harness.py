"""Feed two or three workers while things go wrong, and then judge what they left on the topics."""

import random
import signal
import time

from streams.config.load import load
from streams.worker.commands import Pause, Relearn, submit
from tests.chaos import traffic
from tests.chaos.verdict import judge
from tests.support.kafka import Broker, wait_for
from tests.support.workers import App

SESSION = 3
#: One round of faults, which the seed shuffles.
ROUND = ["kill"] * 5 + ["freeze"] * 4 + ["term"] * 2 + ["scale"] * 3 + ["restart_broker", "freeze_broker"]
#: The verdict needs to know where every command took effect, and a manifest remembers only the last 20.
#: This leaves room for an edit, which several workers that start together may each log.
_MOST_COMMANDS = 16


class Chaos:
    def __init__(self, broker, app, topic, seed, worker_options):
        self.broker, self.app, self.topic = broker, app, topic
        self.chance = random.Random(seed)
        self.worker_options = worker_options
        self.commands = self.edition = 0
        self.command_chance = 0.0
        self.crashed = []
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
        self._freeze(self.chance.choice(self.workers).process, lambda: self.command(edits=False))

    def freeze_broker(self):
        self._settle()
        self._freeze(self.broker.process, lambda: None)

    def restart_broker(self):
        self._settle()
        self.broker.stop(self.chance.choice([signal.SIGKILL, signal.SIGTERM]))
        self.broker.start()

    def command(self, edits=True):
        """Now and then, give a command for the next fault to land on."""
        if self.chance.random() > self.command_chance:
            return
        if len(self.broker.read(f"{self.app.id}-control")) > _MOST_COMMANDS:
            return
        self.commands += 1
        if edits and self.commands % 3 == 2:
            self.edition += 1
            self.app.configure(traffic.tables(self.topic, self.edition))
            self.term()
        else:
            streams = f"*{self.chance.randrange(10)}"
            action = Relearn(streams) if self.commands % 6 else Pause.lasting(streams, "5s", None)
            submit(load(self.app.config).kafka, action)

    def run(self, faults, tell):
        self.command_chance = max(0.09, 4 / len(faults))
        self._settle()
        for number, fault in enumerate(faults, 1):
            self.command()
            time.sleep(self.chance.uniform(0, 1.5))
            tell(f"{number}/{len(faults)} {fault}")
            getattr(self, fault)()
            # Some faults land while the last is still being recovered from, and some on a steady fleet.
            if self.chance.random() < 0.5:
                self._settle()
            time.sleep(self.chance.uniform(0, 2))
        self._settle()

    def _freeze(self, process, meanwhile):
        process.send_signal(signal.SIGSTOP)
        meanwhile()
        time.sleep(SESSION + self.chance.uniform(0.5, 4))
        process.send_signal(signal.SIGCONT)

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


def run(folder, faults, seed, tell=lambda line: None, **worker_options):
    """The verdict, and the logs of any workers that exited unasked."""
    broker = Broker(folder)
    try:
        topic = broker.create_topic(partitions=3)
        kafka = f'brokers = ["{broker.address}"]\nsession_timeout = {SESSION}'
        with App(broker, folder, traffic.tables(topic), kafka) as app:
            feeder = traffic.Feeder(broker, topic, seed)
            feeder.start()
            chaos = Chaos(broker, app, topic, seed, worker_options)
            try:
                chaos.run(faults, tell)
            finally:
                feeder.finish()
            app.drain(topic)
            time.sleep(5)  # for commands, which move no offset, to be obeyed
            for worker in chaos.workers:
                assert worker.stop() == 0
            return judge(app, topic), [worker.log for worker in chaos.crashed]
    finally:
        broker.stop()
