"""The one error that the service raises on purpose."""


class UserError(Exception):
    """Bad usage, config or input. The message is one line: the place, the cause and what to do."""
