"""Options that several commands share, declared once as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeGuard, TypeVar

_Result = TypeVar("_Result")


def with_groups(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Show typer the fields of each dataclass parameter as options, and hand the command the dataclass.

    Fields are annotated as typer's parameters are, and may be groups themselves. A name that occurs in
    several places is one option: its first declaration counts, and every place gets its value.
    """
    options: dict[str, inspect.Parameter] = {}
    for option in _leaves(command):
        options.setdefault(option.name, option.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def flat(**values: Any) -> _Result:
        return _call(command, values)

    flat.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    flat.__annotations__ = {name: option.annotation for name, option in options.items()}
    return flat


def _is_group(annotation: object) -> TypeGuard[type]:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)


def _leaves(target: Callable[..., object]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(target, eval_str=True).parameters.values():
        yield from _leaves(parameter.annotation) if _is_group(parameter.annotation) else [parameter]


def _call(target: Callable[..., _Result], values: Mapping[str, Any]) -> _Result:
    return target(
        **{
            name: _call(parameter.annotation, values) if _is_group(parameter.annotation) else values[name]
            for name, parameter in inspect.signature(target, eval_str=True).parameters.items()
        }
    )
