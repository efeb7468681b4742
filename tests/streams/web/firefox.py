"""Firefox, driven over WebDriver BiDi, which it speaks itself. Playwright drives only its own build."""

import asyncio
import itertools
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import aiohttp

from tests.support.kafka import wait_for

#: Nothing is to be fetched but the pages under test.
QUIET = {
    "app.normandy.enabled": False,
    "browser.safebrowsing.update.enabled": False,
    "browser.region.network.url": "",
    "media.gmp-manager.updateEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "services.settings.server": "data:,",
}


class Firefox:
    """One window. It has the few methods of a Playwright page that the tests for both browsers use."""

    def __init__(self, program, profile):
        (profile / "user.js").write_text(
            "".join(f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in QUIET.items())
        )
        command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._loop, self._ids, self.faults = asyncio.new_event_loop(), itertools.count(1), []
        try:
            announced = profile / "WebDriverBiDiServer.json"
            text = wait_for(lambda: announced.exists() and announced.read_text(), "Firefox to listen")
            self._run(self._connect("ws://{ws_host}:{ws_port}/session".format(**json.loads(text))))
            self.send("session.new", capabilities={})
            self.send("session.subscribe", events=["log.entryAdded"])
            self._context = self.send("browsingContext.create", type="tab")["context"]
        except BaseException:
            self._process.kill()
            raise

    def close(self):
        self._run(self._session.close())
        self._process.terminate()
        self._process.wait()
        self._loop.close()

    def send(self, method, **params):
        return self._run(self._ask({"id": next(self._ids), "method": method, "params": params}))

    def goto(self, url):
        self.send("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def set_viewport_size(self, size):
        self.send("browsingContext.setViewport", context=self._context, viewport=size)

    def evaluate(self, expression):
        wrapped = f"JSON.stringify(({expression}) ?? null)"
        answer = self.send(
            "script.evaluate", expression=wrapped, target={"context": self._context}, awaitPromise=False
        )
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def drag(self, start, end):
        """Press the mouse at one point and let go at another."""
        move = [{"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in (start, end)]
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._perform("pointer", [move[0], down, move[1], up])

    def type(self, text):
        self._perform("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def _perform(self, kind, actions):
        self.send(
            "input.performActions",
            context=self._context,
            actions=[{"type": kind, "id": kind, "actions": actions}],
        )

    def _run(self, work):
        # Playwright's own loop counts as running in this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(self._loop.run_until_complete, work).result()

    async def _connect(self, url):
        self._session = aiohttp.ClientSession()
        self._socket = await self._session.ws_connect(url, max_msg_size=0)

    async def _ask(self, message):
        await self._socket.send_json(message)
        while (answer := await self._socket.receive_json(timeout=120)).get("id") != message["id"]:
            if answer["params"].get("level") == "error":
                self.faults.append(answer["params"]["text"])
        assert answer["type"] == "success", answer
        return answer["result"]
