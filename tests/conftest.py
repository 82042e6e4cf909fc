import pytest

from pymc_dgibbs.conditionals import system


@pytest.fixture
def no_joint_tables(monkeypatch):
    """Have every term over several coordinates called, as it would be in a larger model."""
    plan_table = system.plan_table

    def only_single(term, *rest):
        return plan_table(term, *rest) if term.node.width <= 1 else None

    monkeypatch.setattr(system, "plan_table", only_single)
