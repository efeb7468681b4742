"""Committing offsets, which is also how a worker learns that its partitions are still its own."""

import asyncio
import time

from streams.runtime.faust_seam import KafkaFailure, Seam

Key = tuple[str, int]

#: The share of the session that a commit vouches for. The rest allows for clocks that run apart.
_TRUST = 0.9


class Membership:
    """This worker's place in one generation of the group.

    Kafka accepts a commit only from a current member, and then keeps the member for a session. So until
    that session ends, no other worker can have been given these partitions: this is the lease.
    """

    def __init__(self, seam: Seam, generation: int) -> None:
        self.generation = generation
        #: For each partition, an offset before which Kafka has every signal, and where the state is.
        self.marks: dict[Key, tuple[int, str]] = {}
        self.confirmed_at = time.monotonic()
        self._seam = seam
        self._lease_ends = 0.0
        self._lock = asyncio.Lock()

    @property
    def leased(self) -> bool:
        """Whether the partitions are certainly still ours."""
        return time.monotonic() < self._lease_ends

    async def renew(self) -> bool:
        """Commit the marks. True if Kafka took them, so that all we did before was done as owner."""
        async with self._lock:
            sent = time.monotonic()
            if self.marks:
                try:
                    await self._seam.commit(dict(self.marks), self.generation)
                except KafkaFailure:
                    return False
                self._lease_ends = sent + _TRUST * self._seam.kafka.session_timeout
            self.confirmed_at = sent
            return True

    async def confirm(self) -> None:
        """Wait for a commit to succeed. If the partitions have gone, the revoke cancels the wait."""
        while not await self.renew():  # noqa: ASYNC110 (there is no event: only Kafka can tell)
            await asyncio.sleep(0.2)
