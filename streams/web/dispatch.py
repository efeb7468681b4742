"""Giving commands one at a time, any of which can be cancelled until it is handed to Kafka."""

import asyncio
from collections.abc import Callable

from confluent_kafka import KafkaException

from streams.config.kafka import KafkaSettings
from streams.control.commands import Action, Command
from streams.errors import UserError
from streams.kafka import clients
from streams.web.guards import Refusal

_TICKETS_KEPT = 1000


def reach(kafka: KafkaSettings) -> None:
    """Return once the brokers answer."""
    clients.cluster(clients.admin(kafka))


class Dispatcher:
    """`submit` logs a command for every worker, and `reach` returns once Kafka answers. Both block."""

    def __init__(self, submit: Callable[[Action], Command], reach: Callable[[], object]) -> None:
        self._submit, self._reach = submit, reach
        self._one_command = asyncio.Lock()
        #: Whether each ticket was cancelled, or else handed over. What comes first stands.
        self._cancelled: dict[str, bool] = {}

    async def give(self, action: Action, ticket: str | None) -> str:
        """The command's id, once Kafka has it."""
        try:
            async with self._one_command:
                if ticket is not None:
                    # What Kafka has been handed cannot be taken back, so any wait for it comes first.
                    await asyncio.to_thread(self._reach)
                    if self._settle(ticket, cancelled=False):
                        raise Refusal(409, "the command was cancelled")
                return (await asyncio.to_thread(self._submit, action)).id
        except (UserError, KafkaException) as error:
            raise Refusal(503, str(error)) from None

    def cancel(self, ticket: str) -> bool:
        """False if it is too late. A cancel may overtake its command."""
        return self._settle(ticket, cancelled=True)

    def _settle(self, ticket: str, *, cancelled: bool) -> bool:
        if len(self._cancelled) > _TICKETS_KEPT:
            del self._cancelled[next(iter(self._cancelled))]
        return self._cancelled.setdefault(ticket, cancelled)
