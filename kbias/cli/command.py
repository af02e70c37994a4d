"""What every subcommand gains: the plugins' flags, defaults from `kbias.toml`, and grouped help."""

from typing import Any

import click
from click.core import ParameterSource

from kbias.cli import terminal
from kbias.cli.options import catalogue_of, saved_settings
from kbias.cli.plugins import write_components
from kbias.errors import UsageError
from kbias.settings.fields import COMMAND_KEYS, FIRST, QUESTION, SETTINGS, TOPICS, flag
from kbias.settings.specs import options_of
from kbias.settings.values import as_text

_FIRST_OF_RUN = ("delta", "out")
"""Flags that are not settings, and that most runs need."""


class _Strength(click.Option):
    """The flag of a tolerance's strength."""


class Subcommand(click.Command):
    """A plain Click command, completed for one call, since plugins come and go."""

    def __init__(self, plain: click.Command, ctx: click.Context) -> None:
        # A command's own flag, such as the --jobs of power, stands in for the setting.
        first = {param.name: param for param in reversed(plain.params)}
        params = [*(p for p in plain.params if first[p.name] is p), terminal.debug_option()]
        names = [param.name for param in params]
        self._has_components = "tolerance" in names
        if self._has_components:
            after = names.index("tolerance") + 1
            params[after:after] = _strength_options(ctx)
        super().__init__(
            plain.name, callback=plain.callback, params=params, help=plain.help, epilog=plain.epilog
        )

    def invoke(self, ctx: click.Context) -> Any:
        keys = {flag(key): key for key in COMMAND_KEYS.get(self.name or "", ())}
        saved = saved_settings(ctx) if keys else {}
        for param in self.params:
            key, name = keys.get(param.opts[0]), param.name or ""
            if key and key in saved and ctx.get_parameter_source(name) is ParameterSource.DEFAULT:
                items = saved[key] if isinstance(saved[key], list) else [saved[key]]
                texts = [as_text(item) for item in items]
                try:
                    value = param.type_cast_value(ctx, texts if param.multiple else ",".join(texts))
                except click.BadParameter as problem:
                    raise UsageError(f"In the settings file, {key}: {problem.message}") from None
                ctx.params[name] = value
        return super().invoke(ctx)

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Each flag and its help, by topic."""
        sections: dict[str, list[tuple[str, str]]] = {}
        grouped = any(param.name == "rct" for param in self.params)
        params = sorted(self.get_params(ctx), key=lambda param: param.name == "out")
        for param in params:
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                title = self._topic(param) if grouped else "Options"
                sections.setdefault(title, []).append(record)
        return {title: sections[title] for title in (*TOPICS, "Options") if title in sections}

    def _topic(self, param: click.Option) -> str:
        name = param.name or ""
        if name in _FIRST_OF_RUN and self.name == "run":
            return FIRST
        if isinstance(param, _Strength):
            return QUESTION
        own = name not in SETTINGS or name in COMMAND_KEYS.get(self.name or "", ())
        return "Options" if own else SETTINGS[name].topic

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)
        if self._has_components:
            formatter.write_paragraph()
            formatter.write_text(
                "A component's options follow its name: --kernel NAME:OPTION=VALUE"
            )
            write_components(catalogue_of(ctx), formatter)


def _strength_options(ctx: click.Context) -> list[click.Parameter]:
    with terminal.quiet_stdout():
        strengths = catalogue_of(ctx).strengths()
    return [
        _Strength(
            [flag(name), name],
            metavar="NUMBER",
            help=" ".join(
                f"With {owner.name}: {options_of(owner)[name].help or 'The strength to test.'}"
                for owner in owners
            ),
        )
        for name, owners in strengths.items()
    ]
