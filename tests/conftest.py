import pytest

from pymc_dgibbs.target import target


@pytest.fixture
def no_joint_tables(monkeypatch):
    """Have every term over several coordinates called, as it would be in a larger model."""
    tabulate = target.tabulate

    def only_single(term, *rest):
        return tabulate(term, *rest) if term.node.width <= 1 else None

    monkeypatch.setattr(target, "tabulate", only_single)
