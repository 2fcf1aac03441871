"""Adds up the parts of a summary of charges."""

from collections.abc import Sequence
from typing import Any, cast

from .records import ChargeSummary


def added_up(parts: Sequence[dict[str, Any]]) -> ChargeSummary:
    """One summary, with every group that any part lists."""
    by_value: dict[object, list[dict[str, Any]]] = {}
    for part in parts:
        for group in part["groups"]:
            by_value.setdefault(group["value"], []).append(group)
    groups = [{"value": value, **_sum(same, "refunded")} for value, same in by_value.items()]
    if len(parts) > 1:
        groups.sort(key=lambda it: (it["credits"], it["requests"]), reverse=True)
    summary = {
        "from": parts[0]["from"],
        "to": parts[0]["to"],
        "groups": groups,
        "other": _sum([part["other"] for part in parts], "refunded"),
        "adjustments": _sum([part["adjustments"] for part in parts]),
        "unlisted": _sum([part["unlisted"] for part in parts]),
    }
    return cast(ChargeSummary, summary)


def _sum(figures: Sequence[dict[str, Any]], *more: str) -> dict[str, Any]:
    return {name: sum(it[name] for it in figures) for name in ("requests", "credits", *more)}
