"""Calls that change copies or sizes, and count no demand. They are committed and repeated as requests are."""

from typing import cast

from mme.online import Answers, Engine
from mme.online.orders import Orders
from mme.service.commit.idempotency import Call


def run_command(engine: Engine, call: Call) -> Answers:
    """Apply a call's `command`, and return one column that says of each row whether it changed a copy.

    Raises what the engine's method does, and then has changed nothing.
    """
    changed = [False] * len(call.contents)
    if call.command == "preheat":
        changed = _rows_with(engine.preheat(call.stations, call.contents), call)
    elif call.command == "release":
        changed = _rows_with(engine.release(call.stations, call.contents), call)
    elif call.command == "sizes":
        engine.report_sizes(call.contents, call.sizes or [])
    else:
        engine.purge(call.contents[0], forget=call.command == "forget")
    return cast(Answers, {"changed": changed})


def count_changed(answers: Answers) -> int:
    """How many copies a command ordered or released, from what `run_command` returned."""
    return sum(cast(dict[str, list[bool]], answers).get("changed", ()))


def _rows_with(orders: Orders, call: Call) -> list[bool]:
    """Marks the first row of each copy that has an order."""
    ordered = dict.fromkeys(orders.copies(), True)
    return [ordered.pop(copy, False) for copy in zip(call.stations, call.contents, strict=True)]
