"""Warn of settings that are allowed, but are likely to be slips."""

from fixedlink.errors import Log
from fixedlink.formats.sources import reading_of
from fixedlink.keys.study import Study
from fixedlink.network.routes.choice_sets import rounds_needed


def warn_of_settings(study: Study, log: Log) -> None:
    if study.network is None:
        return
    choice, layers = study.choice, study.network.layers
    if choice.route != "equilibrium" and 0 < choice.route_rounds < rounds_needed(choice.route_spread):
        log.warn(
            f"choice.route_rounds is {choice.route_rounds}, too few to find all the routes that travellers "
            f"would use at a route_spread of {choice.route_spread:g}. Raise it to "
            f"{rounds_needed(choice.route_spread)}."
        )
    modes = [mode for users in study.users.values() for mode in users.modes.values()]
    used = {layer for mode in modes for name in mode.vehicles for layer in study.vehicles[name].layers}
    for layer in (layer for layer in layers if layer not in used):
        log.warn(f"No class has a vehicle that runs on the layer {layer}. Add it to a vehicle's layers.")
    for key, changes in study.all_changes.items():
        for add in changes.add:
            for name in (name for name, own in layers.items() if own.file == add.file):
                if reading_of(layers[name].file) == reading_of(add.file) and not layers[name].where:
                    log.warn(
                        f"{key} adds {add.file.name}, which is already in the base year as "
                        f"network.layers.{name}. If it is yet to be built, delete that layer."
                    )
