"""Whether 01/02/2024 is in January or February.

Each date rules out the orders under which it is no date. One that is still open to two readings sends us
through the rest of the file for a date that settles it. If none does, the person must say.
"""

from collections.abc import Callable, Iterable

from streams.errors import UserError
from streams.formats.files.cells.dates import ORDERS, days
from streams.formats.files.rows import shown

_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DateOrder:
    def __init__(self, given: str | None, all_dates: Callable[[], Iterable[str]]) -> None:
        self._given = given
        self._all_dates = all_dates
        self._open = [given] if given else list(ORDERS)
        self._last = ""

    @property
    def is_unused(self) -> bool:
        """Whether no date has been met."""
        return not self._last

    def days(self, texts: list[str], place: Callable[[str], str]) -> dict[str, int | None]:
        """The days since 1970 of each date, or None for what is no date."""
        for text in texts:
            if not self._rule_out(text) and not self._given:
                raise UserError(
                    f"{place(text)}: {shown(text)} cannot be {self._choices()}, as earlier dates are;"
                    f" pass --date-order {' or '.join([*self._open, *days(text)])}"
                )
        unsure = next((text for text in texts if len(self._readings(text)) > 1), None)
        if unsure is not None and not self._settle(unsure):
            raise UserError(
                f"{place(unsure)}: {shown(unsure)} could be {self._choices()};"
                f" pass --date-order {' or '.join(self._open)}"
            )
        return {text: next(iter(self._readings(text)), None) for text in texts}

    def _readings(self, text: str) -> set[int]:
        return {day for order, day in days(text).items() if order in self._open}

    def _choices(self) -> str:
        return " or ".join(_WORDS[order] for order in self._open)

    def _rule_out(self, text: str) -> bool:
        """Narrow the open orders by one date. False if it fits none of them."""
        now, before = days(text), days(self._last)
        fitting = [order for order in self._open if order in now]
        if fitting:
            # With two digits for the year, a step of one day may look like a step of a year.
            steps = {order: abs(now[order] - before.get(order, now[order])) for order in fitting}
            is_next_day = 1 in steps.values()
            self._open = [order for order in fitting if not (is_next_day and steps[order] in (365, 366))]
            self._last = text
        return bool(fitting) or not now

    def _settle(self, unsure: str) -> bool:
        if "." in unsure and "dmy" in self._open:  # where dates have points, the day comes first
            self._open = ["dmy"]
            return True
        last, self._last = self._last, ""
        for text in self._all_dates():
            self._rule_out(text)
            if len(self._open) == 1:
                break
        self._last = last
        return len(self._open) == 1
