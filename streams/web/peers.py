"""The other workers of the group, and their answers."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import aiohttp
import msgspec
from confluent_kafka import KafkaException

from streams.views.models import WorkerView

T = TypeVar("T")

_CLIENT_ID = "shiftwatch "
#: Seconds for a worker to answer, and for the broker to, when the list of workers is old.
_WORKER_PATIENCE, _BROKER_PATIENCE = 3.0, 1.0
#: Seconds after which the list is asked for again, and after which it is old.
_REFRESH, _OLD = 3.0, 30.0
_LARGEST_ANSWER = 32 << 20


class Peers:
    """`members` blocks, and gives the group's client ids, or none if the broker will not say."""

    def __init__(self, own_url: str, members: Callable[[], list[str]], cookie: str) -> None:
        self._own_url, self._cookie = own_url, cookie
        self._members = members
        self._urls: list[str] = []
        self._asked_at = -math.inf
        self._refreshing: asyncio.Task[None] | None = None

    async def ask(
        self, path: str, query: Mapping[str, str], kind: type[T]
    ) -> tuple[list[T], list[WorkerView]]:
        """Each other worker's own part of an answer, and the workers that gave none."""
        if not (urls := await self._others()):
            return [], []
        timeout = aiohttp.ClientTimeout(total=_WORKER_PATIENCE)
        async with aiohttp.ClientSession(timeout=timeout, auto_decompress=False) as session:
            asked = (self._ask(session, url, path, {**query, "local": "true"}, kind) for url in urls)
            answers = await asyncio.gather(*asked)
        silent = [answer for answer in answers if isinstance(answer, WorkerView)]
        return [answer for answer in answers if not isinstance(answer, WorkerView)], silent

    async def _others(self) -> list[str]:
        """The broker is asked only while somebody is looking, and is seldom waited for."""
        age = time.monotonic() - self._asked_at
        if age > _REFRESH and (self._refreshing is None or self._refreshing.done()):
            self._asked_at, self._refreshing = time.monotonic(), asyncio.create_task(self._refresh())
            if age > _OLD:
                await asyncio.wait([self._refreshing], timeout=_BROKER_PATIENCE)
        return self._urls

    async def _refresh(self) -> None:
        try:
            names = await asyncio.to_thread(self._members)
        except KafkaException:  # the workers that were last known are still asked
            return
        if names:
            urls = sorted(name.removeprefix(_CLIENT_ID) for name in names if name.startswith(_CLIENT_ID))
            if self._own_url in urls:
                urls.remove(self._own_url)
            self._urls = urls

    async def _ask(
        self, session: aiohttp.ClientSession, url: str, path: str, query: Mapping[str, str], kind: type[T]
    ) -> T | WorkerView:
        if [self._own_url, *self._urls].count(url) > 1:
            return WorkerView(url=url, error="two workers give this address; set web.host or web.advertise")
        try:
            options = {"Accept-Encoding": "identity", "Cookie": self._cookie}
            async with session.get(
                url.rstrip("/") + path, params=query, headers=options, allow_redirects=False
            ) as response:
                if response.status == 401:
                    return WorkerView(url=url, error="it has another token")
                if response.status != 200:
                    return WorkerView(url=url, error=f"it answered with status {response.status}")
                return msgspec.json.decode(await _body(response), type=kind)
        except TimeoutError:
            return WorkerView(url=url, error=f"no answer in {_WORKER_PATIENCE:g} s")
        except aiohttp.ClientError:
            return WorkerView(url=url, error="it cannot be reached")
        except (ValueError, msgspec.DecodeError) as error:
            return WorkerView(url=url, error=f"its answer cannot be read ({error})")


async def _body(response: aiohttp.ClientResponse) -> bytearray:
    body = bytearray()
    async for piece in response.content.iter_any():
        body += piece
        if len(body) > _LARGEST_ANSWER:
            raise ValueError(f"it is over {_LARGEST_ANSWER >> 20} MB")
    return body
