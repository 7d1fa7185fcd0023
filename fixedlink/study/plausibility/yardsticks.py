"""What the checks measure by, and whom a slip concerns."""

from statistics import geometric_mean

from fixedlink.keys.study import Study

DAYS_IN_A_YEAR = 365
_MOST_IN_A_ROAD_VEHICLE = 45  # tonnes or people


def vehicle_hour(study: Study, users: str, vehicle: str) -> float:
    """Return what an hour costs in one vehicle of a class."""
    keys = study.vehicles[vehicle]
    return study.users[users].value_of_time * keys.load + keys.cost_per_hour


def vehicles_of(study: Study, users: str) -> list[str]:
    return list(dict.fromkeys(name for mode in study.users[users].modes.values() for name in mode.vehicles))


def smallest_vehicle(study: Study, users: str) -> str:
    return min(vehicles_of(study, users), key=lambda name: study.vehicles[name].load)


def usual_hour(study: Study) -> float:
    """Return what an hour costs in a car or a truck: the geometric mean over the classes."""
    return geometric_mean(vehicle_hour(study, name, smallest_vehicle(study, name)) for name in study.users)


def dearest_hours(study: Study) -> dict[str, float]:
    """Return the most that an hour costs in each vehicle that is used."""
    hours: dict[str, float] = {}
    for users in study.users:
        for name in vehicles_of(study, users):
            hours[name] = max(hours.get(name, 0.0), vehicle_hour(study, users, name))
    return hours


def is_small(study: Study, vehicle: str) -> bool:
    return study.vehicles[vehicle].load <= _MOST_IN_A_ROAD_VEHICLE


def with_joint(study: Study, project: str) -> tuple[str, ...]:
    """Return a project, and those of which it is a part."""
    return project, *(name for name, joint in study.projects.items() if project in joint.together)


def concerned(study: Study, key: str) -> tuple[str, ...] | None:
    """Return the projects that a key of `Study.all_changes` bears on, or `None` for all."""
    return None if key == "baseline" else with_joint(study, key.removeprefix("projects."))


def written(value: float) -> str:
    """Return a number to three digits, or whole with commas."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
