"""Real mosquitto on loopback, and the bridge as a process."""

import os
import signal
import socket
import subprocess
import sys

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.kafka import free_port, wait_for


class Mosquitto:
    """Stock settings, but that sessions are kept on disk."""

    def __init__(self, program, folder, settings="allow_anonymous true"):
        self.port, self._command = free_port(), [program, "-c", folder / "mosquitto.conf"]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        user = "user root\n" * (os.getuid() == 0)  # or it becomes one that cannot read the folder
        kept = f"persistence true\npersistence_location {folder}/\nlog_dest none\n"
        self._command[-1].write_text(f"{user}{kept}listener {self.port} 127.0.0.1\n{settings}\n")
        self.start()

    def start(self):
        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        self.process = subprocess.Popen(self._command, start_new_session=True)
        wait_for(listens, "mosquitto", 30)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def client(self):
        client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        wait_for(client.is_connected, "a connection to mosquitto", 30)
        return client

    def publish(self, messages, qos=1):
        """Send `(topic, payload)` pairs, and wait until mosquitto has them."""
        client = self.client()
        for sent in [client.publish(topic, payload, qos) for topic, payload in messages]:
            sent.wait_for_publish(30)
        client.disconnect()
        client.loop_stop()


class Bridge:
    """`shiftwatch bridge`, once it has subscribed."""

    def __init__(self, folder, *arguments, env=None):
        self._log = folder / f"bridge-{len(list(folder.glob('bridge-*')))}.log"
        command = [sys.executable, "-m", "streams", "bridge", *map(str, arguments)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stderr=log, env=os.environ | (env or {}), start_new_session=True
            )
        wait_for(lambda: "copying" in self.said or self.process.poll() is not None, "the bridge")

    @property
    def said(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)
