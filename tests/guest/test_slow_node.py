"""Budgets against the true slowdown, in a guest whose slow node is really slower."""
import pytest

from harness.slow_node import allowed, measure, part, why_not

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name, budget, least_slow_mib", [
    ("blind", 0.10, 2), ("tiles", 0.10, 64), ("zipf", 0.03, 1), ("perl", 0.10, 2),
    ("igraph", 0.10, 2)])
def test_the_budget_holds(name, budget, least_slow_mib):
    if reason := why_not():
        pytest.skip(reason)
    got = measure(name, qos=["standard", f"max-slowdown={budget:%}"])
    assert got["truth"] <= allowed(budget) and got["slow_mib"] >= least_slow_mib, got
    for service in got["said"]:
        assert part(service, "slow_tier")["basis"] == "estimated"
        assert part(service, "sampling")["value"] <= budget / 4
        assert service["activity"] != "settled" or service["estimated_slowdown"] <= budget
