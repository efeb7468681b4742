"""The one error that this library raises on purpose."""


class ChartError(ValueError):
    """A request that is wrong, impossible or too large. The message is one line and shows the value."""
