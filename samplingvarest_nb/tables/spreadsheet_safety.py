"""Keeping a spreadsheet from running text in a CSV file as a formula."""

from typing import Any

from .numbers import PLAIN

_TRIGGERS = ("=", "+", "-", "@", "\t", "\r")


def _is_dangerous(text: str) -> bool:
    bare = text.lstrip("'")  # so that guarding can be undone exactly
    return (
        bare.startswith(_TRIGGERS) or bare.lstrip().startswith(_TRIGGERS)
    ) and not PLAIN.fullmatch(bare)


def guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _is_dangerous(cell) else cell


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_dangerous(text) else text
