"""The one error that users meet."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    return f"Did you mean '{lowered[close[0]]}'?" if close else f"Choose from: {', '.join(names)}."


def choice(name: str, value: str, known: Iterable[str]) -> str:
    """`value`, if it is one of `known`."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, names)}")
    return value
