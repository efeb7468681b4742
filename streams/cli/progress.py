"""The progress bar of every command."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from streams.wording import Progress, printable

if TYPE_CHECKING:
    import rich.progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on stderr, if that is a terminal, from the first call on. What is printed goes above it."""
    bar = None

    def show(work: str, done: float | None) -> None:
        nonlocal bar
        if not sys.stderr.isatty():
            return
        bar = bar or stack.enter_context(_bar())
        # A task cannot lose its total, and its pace says nothing of work that begins again.
        for task in bar.tasks:
            if (task.total is None) != (done is None) or (done or 0) < task.completed / 2:
                bar.remove_task(task.id)
        if not bar.tasks:
            bar.add_task(printable(work), total=None if done is None else 1)
        bar.update(bar.task_ids[0], description=printable(work), completed=done)

    with ExitStack() as stack:
        yield show


def _bar() -> "rich.progress.Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
