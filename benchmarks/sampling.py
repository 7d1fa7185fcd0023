"""Compare sampled runs with all OD pairs: `python benchmarks/sampling.py STUDY SEEDS [KEY=VALUE]...`"""

import sys

import numpy as np

import fixedlink
from fixedlink.keys.overrides import parse_setting


def figures(study: str, overrides: dict[str, object]) -> dict[str, tuple[float, float]]:
    summaries = {
        name: each.summary for name, each in fixedlink.run(study, overrides=overrides).projects.items()
    }
    return {name: (each["annual_benefit"], each["sampling_error"]) for name, each in summaries.items()}


if __name__ == "__main__":
    study, seeds, overrides = sys.argv[1], int(sys.argv[2]), dict(map(parse_setting, sys.argv[3:]))
    exact = figures(study, overrides | {"solver.pairs": 10**9})
    runs = [figures(study, overrides | {"solver.seed": seed}) for seed in range(seeds)]
    for name, (benefit, _) in exact.items():
        sampled, stated = np.array([run[name] for run in runs]).T
        miss = (sampled - benefit) / abs(benefit)
        print(
            f"{name}: {benefit:,.0f} with all pairs. Sampled: mean miss {miss.mean():+.2%}, largest "
            f"{np.abs(miss).max():.2%}, stated error {stated.mean() / abs(benefit):.2%}, which covers "
            f"{np.sum(np.abs(sampled - benefit) <= stated)} of {seeds}"
        )
