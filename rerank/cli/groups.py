"""From declared options to typer's, and a --help that shows them by group."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Annotated, Any, Optional, TypeAlias, get_args, get_origin

import typer
from typer.core import TyperCommand

from rerank.core.errors import InputError
from rerank.core.notices import flag_of
from rerank.core.options import Option

Given: TypeAlias = dict[str, Any]
_COMMON = "Options"


@dataclass(frozen=True)
class Group:
    """A set of options that several commands share.

    A parameter annotated with this becomes these options, and gets a dict of those that were given.

    `common` names those that --help shows first, outside the group's `title`. `apart` gives some another title.
    If it `takes_plugins`, it also gets the options that the user's plug-ins declare.
    """

    title: str
    options: Sequence[Option]
    common: Collection[str] = ()
    takes_plugins: bool = False
    apart: Mapping[str, str] = field(default_factory=dict, compare=False)


def _typed_as(option: Option) -> Any:
    """Where several types will do, as for a grid, the text is passed on as it is."""
    types = option.plain_types
    if list in types and float not in types:
        return list[str]
    return types[0] if len(types) == 1 else str


def _as_parameter(name: str, option: Option, panel: str) -> inspect.Parameter:
    """An option as a parameter of a command.

    Its default is None, so that an option that was left out can be told from one that was given.
    """
    has_default = option.default not in (None, ()) and option.default is not False
    declared = typer.Option(
        *(option.flags or [f"--{option.name.replace('_', '-')}"]),
        metavar=option.metavar or "|".join(option.choices) or None,
        help=option.help + (f" Default: {option.default}." if has_default else ""),
        show_default=False,
        rich_help_panel=panel,
    )
    kind = Annotated[Optional[_typed_as(option)], declared]  # type: ignore[valid-type, misc]  # noqa: UP045
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def _check_flags_are_free(parameters: Sequence[inspect.Parameter], of_plugins: Sequence[Option]) -> None:
    """Refuse a plug-in's option whose flag the command has already. One of the two would be ignored."""
    if not of_plugins:
        return
    flags: list[str] = []
    for parameter in parameters:
        declared = get_args(parameter.annotation)[-1]
        names = [
            name
            for name in (declared.default, *(getattr(declared, "param_decls", None) or ()))
            if isinstance(name, str)
        ]
        flags += [flag for name in names for flag in name.split("/")] or [flag_of(parameter.name)]
    for each in of_plugins:
        if flags.count(flag_of(each.name)) > 1:
            raise InputError(f"the option {flag_of(each.name)} is taken", "Rename it in the plug-in")


def with_option_groups(command: Callable[..., None], of_plugins: Sequence[Option] = ()) -> Callable[..., None]:
    flat, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        group = get_args(parameter.annotation)[-1] if get_origin(parameter.annotation) is Annotated else None
        if not isinstance(group, Group):
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
            continue
        if group.takes_plugins:
            group = replace(group, options=[*group.options, *of_plugins])
        groups[parameter.name] = group
        for each in group.options:
            panel = _COMMON if each.name in group.common else group.apart.get(each.name, group.title)
            flat.append(_as_parameter(f"{parameter.name}_{each.name}", each, panel))

    _check_flags_are_free(flat, of_plugins)

    @wraps(command)
    def flattened(**values: Any) -> None:
        gathered = {}
        for name, group in groups.items():
            own = {each.name: values.pop(f"{name}_{each.name}") for each in group.options}
            gathered[name] = {key: value for key, value in own.items() if value is not None and value != []}
        command(**values, **gathered)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in flat}
    return flattened


class GroupedHelp(TyperCommand):
    """Lists the few common options first, and the others by their group."""

    def format_options(self, context: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {"Arguments": [], _COMMON: []}
        for parameter in self.get_params(context):
            panel = getattr(parameter, "rich_help_panel", None)
            title = panel if isinstance(panel, str) else _COMMON
            record = parameter.get_help_record(context)
            if parameter.param_type_name == "argument":
                title = "Arguments"
            if record:
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


class ListsMethods(GroupedHelp):
    """Ends its help with the registered methods, which are imported only then."""

    def format_epilog(self, context: Any, formatter: Any) -> None:
        from rerank.graph.methods import all_methods

        with formatter.section("Methods (see `rerank methods`)"):
            formatter.write_dl([(name, method.summary) for name, method in all_methods().items()])
