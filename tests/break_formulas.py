"""Break each central formula in a copy of the checkout, and show that a test notices.

python -m tests.break_formulas [NAME]...
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Break(NamedTuple):
    file: str
    right: str
    wrong: str
    tests: str


# Slips that someone might make, most of which leave a model that converges.
BREAKS = {
    "link time": Break(
        "network/delay.py", "v = max(preload + flow, 0.0)", "v = max(flow, 0.0)", "network/test_delay.py"
    ),
    "generalised cost": Break("network/routes/legs.py", "toll=toll / load,", "toll=toll,", "network"),
    "ferry wait": Break(
        "supply/layout.py", 'of("headway_hours") / 2', 'of("headway_hours")', "study/test_by_hand.py"
    ),
    "route logsum": Break(
        "network/routes/forks.py",
        "least - scales.scale[top] * np.log(total)",
        "least - scales.scale[top] * (total - 1)",
        "network/test_choice.py",
    ),
    "crossing routes": Break(
        "network/routes/knots.py", "/ scale[member] - 1", "/ scale[member]", "network/test_knots.py"
    ),
    "mode logsum": Break(
        "network/mode_choice.py",
        "least - scale * np.log(total)",
        "least - scale * np.log(total / weight.sum())",
        "network",
    ),
    "price of carriage": Break(
        "exchange.py",
        "(carrier_price[:, None] + carrier_price[None, :]) / 2",
        "carrier_price[:, None] + 0 * carrier_price[None, :]",
        "economy/test_static.py",
    ),
    "CES": Break(
        "economy/ces.py",
        "power, log_index, spread = 1 - sigma[b, 0],",
        "power, log_index, spread = sigma[b, 0] - 1,",
        "economy/test_ces.py",
    ),
    "delivered price": Break(
        "economy/static/trade.py",
        "np.ascontiguousarray(logsum - self._base_time)",
        "np.ascontiguousarray(logsum - 0.99 * self._base_time)",
        "economy/test_static.py",
    ),
    "equivalent variation": Break(
        "economy/static/equilibrium.py",
        "return before.marginal_price * gain",
        "return after.marginal_price * gain",
        "examples/test_papers.py",
    ),
    "user benefit": Break(
        "appraisal/account.py",
        "user_benefit=float(saving @ trips),",
        "user_benefit=float(saving @ (old_trips + new_trips) / 2),",
        "study/test_by_hand.py study/test_account.py",
    ),
    "wider impact": Break(
        "appraisal/account.py",
        "self.project_spending - self.benefit_of_trade",
        "self.project_spending - self.direct_benefit",
        "study/test_identities.py study/test_account.py",
    ),
    "discounting": Break(
        "appraisal/cash_flow.py",
        "-ahead * np.log1p(rate), rate",
        "-ahead * rate, rate",
        "study/test_over_time.py",
    ),
    "benefit-cost ratio": Break(
        "appraisal/cash_flow.py",
        "bcr=(benefit - wider) / cost",
        "bcr=benefit / cost",
        "study/test_over_time.py",
    ),
    "toll revenue": Break(
        "appraisal/account.py",
        "charges_paid(new, getattr(new.network.links, key))",
        "charges_paid(old, getattr(new.network.links, key))",
        "study/test_by_hand.py",
    ),
    "local traffic": Break(
        "appraisal/local_traffic.py",
        "periods.hours_per_year * periods.preload_factor",
        "periods.hours_per_year",
        "faults/test_account.py",
    ),
    "operator": Break(
        "supply/states.py",
        "avoidable_share * baseline.fare",
        "avoidable_share * links.fare",
        "faults/test_account.py",
    ),
    "consumer surplus": Break(
        "network/demand.py",
        "logarithmic_mean(*spending) / logarithmic_mean(*logsums)",
        "logarithmic_mean(*spending) * 2 / sum(logsums)",
        "faults/test_account.py",
    ),
    "cost within a zone": Break(
        "network/demand.py",
        "zones.share**2 * by_zone",
        "zones.share * by_zone",
        "network/test_demand.py",
    ),
    "carbon": Break(
        "appraisal/years.py",
        "float(km @ [rate.get(name, 0.0) for name in names]) / 1e6",
        "float(km @ [rate.get(name, 0.0) for name in names]) / 1e3",
        "study/test_account.py",
    ),
    "yearly path": Break(
        "appraisal/cash_flow.py",
        "np.array(closing + 1)",
        "np.array(closing)",
        "study/test_dynamics.py",
    ),
    "Euler equation": Break(
        "economy/dynamic/saving_equations.py",
        "payoff(path, base)[1:] / cost[:-1]",
        "payoff(path, base)[1:] / cost[1:]",
        "examples/test_sundberg_dynamic.py",
    ),
}


def broken_text(slip):
    text = (ROOT / "fixedlink" / slip.file).read_text(encoding="utf-8")
    assert text.count(slip.right) == 1, f"{slip.file} no longer has {slip.right!r} once"
    return text.replace(slip.right, slip.wrong)


def first_failure(slip):
    """Return the test that fails first, or `None`."""
    with TemporaryDirectory() as folder:
        for part in ("fixedlink", "tests", "examples", "docs"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        file, text = Path(folder, "fixedlink", slip.file), broken_text(slip)
        file.write_text(text, encoding="utf-8")
        if "njit" in text:  # numba would keep the callers of the old code
            shutil.rmtree(file.with_name("__pycache__"), ignore_errors=True)
        tests = [f"tests/{name}" for name in slip.tests.split()]
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *tests]
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    found = re.search(r"^(?:FAILED|ERROR) (\S+::.*)", done.stdout, re.MULTILINE)
    return found and found[1]


if __name__ == "__main__":
    missed = []
    for name in sys.argv[1:] or BREAKS:
        test = first_failure(BREAKS[name])
        print(f"{name}: {test or 'NOT CAUGHT'}", flush=True)
        missed += [] if test else [name]
    sys.exit(bool(missed))
