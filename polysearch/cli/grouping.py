"""Lets a command take a dataclass of options, so that options shared by commands are declared once."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import partial, wraps
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

from polysearch.model.errors import InputError

Many = tuple[str, ...]  # the type of an option that may be repeated


def option(metavar: str, help: str, panel: str, *names: str) -> Any:
    """An option that takes a value. All values arrive as text, which the library checks."""
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def switch(name: str, help: str, panel: str) -> Any:
    return typer.Option(name, help=help, rich_help_panel=panel)


def _as_typed(parameter: Any, ctx: Any, value: Any) -> Any:
    if parameter.callback is not None or (parameter.required and not isinstance(value, str)):
        return type(parameter).process_value(parameter, ctx, bool(value) if parameter.is_eager else value)
    return value


class GroupedCommand(TyperCommand):
    """A command that starts quickly."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Values are text or flags, and need no conversion, for which typer would take 0.15 s to load pydantic."""
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            parameter.process_value = partial(_as_typed, parameter)
        return parameters

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Plain text under the options' headings. typer's boxed help takes twice as long."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                heading, name = "Argument", parameter.metavar or ""
            else:
                heading, name = (
                    getattr(parameter, "rich_help_panel", ""),
                    f"{parameter.opts[0]} {parameter.metavar or ''}",
                )
            sections.setdefault(heading, []).append((name.rstrip(), getattr(parameter, "help", None) or ""))
        for heading, rows in sorted(sections.items(), key=lambda section: section[0] == "Output"):
            with formatter.section(heading):
                formatter.write_dl(rows)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _declared(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    """Options with a value are all declared as lists, since typer would keep only the last of a repeated one."""
    kind, details = get_args(annotation)
    if kind is not bool and default is not inspect.Parameter.empty and isinstance(details, typer.models.OptionInfo):
        annotation, default = Annotated[list[str] | None, details], None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def _received(name: str, annotation: Any, value: Any) -> Any:
    if get_args(annotation)[0] == Many:
        return tuple(value or ())
    if not isinstance(value, list | tuple):
        return value
    if len(set(value)) > 1:
        raise InputError(f"{flag(name)} is given more than once, as {value[0]} and as {value[-1]}. Give it once.")
    return value[0] if value else None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer wants it, with the fields of each dataclass spread into its signature."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    flat = [(p.name, p.annotation, p.default) for p in own if p.name not in groups]
    flat += [(field.name, field.type, field.default) for group in groups.values() for field in fields(group)]

    @wraps(command)
    def spread(**given: Any) -> None:
        values = {name: _received(name, annotation, given[name]) for name, annotation, _ in flat}
        gathered = {
            name: group(**{f.name: values.pop(f.name) for f in fields(group)}) for name, group in groups.items()
        }
        command(**values, **gathered)

    parameters = [_declared(*entry) for entry in flat]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
