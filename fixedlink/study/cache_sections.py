"""Cut a study down to the keys that its network is made from, so that a change of the others reuses it."""

from typing import Any, TypeVar

from fixedlink.keys.base import Section
from fixedlink.keys.geography import Works
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.osm import osm_vehicle

S = TypeVar("S", bound=Section)


def network_keys(study: NetworkStudy) -> NetworkStudy:
    """The other keys are absent, not at their defaults: code that needs one fails, and is never stale."""
    users = {
        name: _only(own, modes={key: _only(mode, "vehicles") for key, mode in own.modes.items()})
        for name, own in study.users.items()
    }
    return _only(
        study,
        "regions",
        "zones",
        "network",
        economy=study.economy and _only(study.economy, *{"gateways"} & {*vars(study.economy)}),
        vehicles={
            name: _only(own, "layers", osm=osm_vehicle(study, name)) for name, own in study.vehicles.items()
        },
        users=users,
        baseline=_only(study.baseline, *Works.model_fields),
        projects={name: _only(own, *Works.model_fields) for name, own in study.projects.items()},
    )


def _only(section: S, *keys: str, **others: Any) -> S:
    kept = {key: getattr(section, key) for key in keys} | others
    cut = type(section).model_construct(set(kept))
    vars(cut).clear()
    vars(cut).update(kept)
    return cut
