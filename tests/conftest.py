import pytest

from pymc_dgibbs.target import target


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Leave to `make test-long` the cases that a test's mark `few` does not name."""
    unseen = {}
    for item in items:
        if few := item.get_closest_marker("few"):
            core = few.kwargs.get("core", ())
            unseen.setdefault(item.function, {*few.args, *core}).discard(item.callspec.id)
            if item.callspec.id not in few.args:
                item.add_marker("core" if item.callspec.id in core else "long")
        if item.get_closest_marker("core"):
            item.add_marker("long")
    if not any("[" in given for given in config.args) and (names := set().union(*unseen.values())):
        raise pytest.UsageError(f"A mark `few` names cases that do not exist: {sorted(names)}")


@pytest.fixture
def no_joint_tables(monkeypatch):
    """Have every term over several coordinates called, as it would be in a larger model."""
    tabulate = target.tabulate

    def only_single(term, *rest):
        return tabulate(term, *rest) if term.node.width <= 1 else None

    monkeypatch.setattr(target, "tabulate", only_single)
