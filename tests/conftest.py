import zlib
from collections import defaultdict

import pytest

from pymc_dgibbs.target import target


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Deal out the cases of each test that is marked `few`, in a fixed but arbitrary order."""
    cases = defaultdict(list)
    for item in sorted(items, key=lambda item: zlib.crc32(item.name.encode())):
        if few := item.get_closest_marker("few"):
            cases[item.path, item.originalname].append(item)
            beyond = len(cases[item.path, item.originalname]) - few.args[0]
            if beyond > 0:
                item.add_marker("core" if beyond <= few.kwargs.get("core", 0) else "long")
        if item.get_closest_marker("core"):
            item.add_marker("long")


@pytest.fixture
def no_joint_tables(monkeypatch):
    """Have every term over several coordinates called, as it would be in a larger model."""
    tabulate = target.tabulate

    def only_single(term, *rest):
        return tabulate(term, *rest) if term.node.width <= 1 else None

    monkeypatch.setattr(target, "tabulate", only_single)
