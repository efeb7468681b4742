"""Small pieces of the sentences that people read."""


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def roughly(count: float) -> str:
    """Two digits, with no exponent unless it is tiny."""
    return f"{float(f'{count:.2g}'):,.12g}"
