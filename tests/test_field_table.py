"""The table of the field models says what was not measured."""

from benchmarks.report import field_tables

WHOLE = {"first_draw_s": 2.0, "step_s": 1.5, "ms_per_draw": 1.0, "draws": 2000, "is_cut_off": False}


def test_no_saved_entry_gives_no_table():
    assert list(field_tables({})) == []


def test_the_summary_covers_only_models_with_both_figures():
    run = {
        "quick": WHOLE | {"ms_per_sweep": 1.0, "jags_ms": 2.0},
        "slow": WHOLE | {"draws": 1200, "is_cut_off": True, "ms_per_sweep": 8.0, "jags_ms": 1.0},
        "broken": {"first_draw_s": 5.0, "verdict": "failed"},
    }
    _, table, summary = field_tables(run)
    assert table.splitlines()[2:] == [
        "| quick | 2 | 1.5 | 1 | 1 | 2 | 0.5 |",
        "| slow | 2 | 1.5 | 1 (cut off at 1,200 draws) | 8 | 1 | 8 |",
        "| broken | 5 | failed | failed | failed | failed |  |",
    ]
    assert "2 of these 3 models" in summary
    assert "2 in geometric mean, and 8 at worst (slow)" in summary
