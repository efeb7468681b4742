"""For the author of a chart: finding the limit that meets a budget, from exact run lengths."""

from monitors.charts.solving.search import OPEN, draft, find_limit, in_control_arl, meet_budget, within_budget

__all__ = ["OPEN", "draft", "find_limit", "in_control_arl", "meet_budget", "within_budget"]
