"""Formatting of counts and times for messages."""


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, such as "1 slice" or "1,200 slices"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def format_time(seconds: float, decimals: int = 0) -> str:
    """Format seconds as a clock shows them, such as "1:05", "1:05.2" or "2:01:05"."""
    minutes, rest = divmod(round(max(seconds, 0.0), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    padded = f"{rest:0{3 + decimals if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{padded}" if hours else f"{minutes}:{padded}"
