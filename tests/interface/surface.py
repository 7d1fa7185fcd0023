"""The public names and the commands, a line for each."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module

from fixedlink.cli import _parser
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.models.input_output.accounts import AccountTables
from fixedlink.supply.reading import Geography

MODULES = ["fixedlink", "fixedlink.economy", "fixedlink.formats", "fixedlink.network"]

# Of these classes, only the members listed are public. Of the others, all without an underscore.
ONLY = {
    "Benchmark": "",
    "TradeEstimate": "shipments",
    "Log": "notes",
    "Inputs": "accounts geography matrices",
    "Results": "title currency version digests projects notes overrides calibration tables validation "
    "plot_map plot_chart",
    "ProjectResults": "summary links regions groups trade modes tables all_tables notes plot_map plot_chart",
    "Roads": "tail head zones free_time capacity alpha beta delay_function preload length toll "
    "through zone_ids",
    "Trips": "matrix name pce toll_factor distance_factor toll banned",
    "LinkNetwork": "roads open_roads closed zone_ids node_ids link_ids link_types distance_factor "
    "toll_factor node_xy crs geometry km_per_length hours_per_time",
    "Traffic": "users per_money transport_sector",
    "EconomyData": "labels accounts activity substitution traffic decay_form decay",
    "Equilibrium": "income consumer_price output price factor_price exports imports trade trade_value "
    "shipments toll_revenue walras_residual",
}
# What users may change within `Inputs`, whose parts have no public name.
WITHIN_INPUTS = {
    "accounts": (AccountTables, "activity country_tables io_table"),
    "geography": (Geography, "layers"),
    "matrices[CLASS]": (ZoneMatrix, "ids values"),
}
# Users make these, so the order and the defaults of their fields are public too.
BUILT = {
    "Roads",
    "Trips",
    "EconomyData",
    "Labels",
    "NationalAccounts",
    "Substitution",
    "Traffic",
    "Nest",
    "Skims",
}


def public():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield module.__name__, name, getattr(module, name)


def members(kind):
    names = {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    names |= {name for name in (dir if kind.__name__ in ONLY else vars)(kind) if not name.startswith("_")}
    wanted = ONLY[kind.__name__].split() if kind.__name__ in ONLY else names
    return sorted(name for name in names if name in wanted and not name.startswith("_"))


def _signature(function, only=None):
    """Without annotations, which print differently in each version of Python and numpy."""
    given = inspect.signature(function).parameters.values()
    kept = [own for own in given if own.name != "self" and (only is None or own.name in only)]
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in kept]))


def name_lines():
    for module, name, value in public():
        if not callable(value):
            yield from (f"{module}.{name}[{place}] = {own!r}" for place, own in enumerate(value))
        elif not inspect.isclass(value):
            yield f"{module}.{name}{_signature(value)}"
        elif issubclass(value, Exception):
            yield f"{module}.{name}: a kind of {value.__base__.__name__}"
            yield from (f"{module}.{name}.{own}" for own in vars(value("a fault")))
        else:
            yield f"{module}.{name}{_signature(value, members(value)) if name in BUILT else ''}"
            for member in members(value):
                found = getattr(value, member, None)
                yield f"{module}.{name}.{member}{_signature(found) if inspect.isfunction(found) else ''}"
    for part, (kind, wanted) in WITHIN_INPUTS.items():
        yield from (f"fixedlink.Inputs.{part}.{own}" for own in members(kind) if own in wanted.split())


def command_lines(parser=None, command="fixedlink"):
    for action in (parser or _parser())._actions:
        if isinstance(action.choices, dict):
            for name, own in action.choices.items():
                yield from command_lines(own, f"{command} {name}")
        elif action.dest != "help":
            words = [command, ", ".join(action.option_strings), action.metavar]
            words.append("..." if action.nargs == "+" or "Append" in type(action).__name__ else "")
            words.append(f"(default {action.default})" if action.default and action.nargs != 0 else "")
            yield " ".join(filter(None, words))
