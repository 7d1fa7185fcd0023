"""The page that lists every command and flag, from the argument parser."""

from argparse import _AppendAction

from fixedlink.cli import _parser

_INTRODUCTION = """# Commands and flags

This page gives the same text as `fixedlink --help` and each command's help, and `fixedlink --version`
prints the version. Square brackets mark an optional flag, and `...` an argument that may be repeated.
[Usage](usage.md) explains the commands.

<!-- Generated from the argument parser by: python -m tests.interface.generated -->
"""


def _with_value(flag, action):
    return " ".join(filter(None, [flag, action.metavar]))


def _synopsis(action):
    text = f"[{_with_value(action.option_strings[0], action)}]" if action.option_strings else action.metavar
    return f"{text}..." if action.nargs == "+" or isinstance(action, _AppendAction) else text


def _row(action):
    spellings = [_with_value(flag, action) for flag in action.option_strings] or [action.metavar]
    return f"| {', '.join(f'`{spelling}`' for spelling in spellings)} | {action.help} |"


def page():
    [commands] = [action.choices for action in _parser()._actions if isinstance(action.choices, dict)]
    lines = [_INTRODUCTION]
    for name, command in commands.items():
        actions = [action for action in command._actions if action.dest != "help"]
        synopsis = " ".join(["fixedlink", name, *map(_synopsis, actions)])
        lines += [f"## {name}", "", command.description, "", f"`{synopsis}`", ""]
        lines += ["| Argument | Meaning |", "| --- | --- |", *map(_row, actions), ""]
    return "\n".join(lines)
