"""The tables of the field models and of first draws say what was not measured."""

from benchmarks.report import field_tables, first_draw_tables

WHOLE = {"ms_per_draw": 1.0, "draws": 2000, "is_cut_off": False}


def test_no_saved_entry_gives_no_table():
    assert list(field_tables({})) == list(first_draw_tables({})) == []


def test_the_summary_covers_only_models_with_both_figures():
    run = {
        "quick": WHOLE | {"ms_per_sweep": 1.0, "jags_ms": 2.0},
        "slow": WHOLE | {"draws": 1200, "is_cut_off": True, "ms_per_sweep": 8.0, "jags_ms": 1.0},
        "broken": {"ms_per_draw": 5.0, "verdict": "failed"},
    }
    _, table, summary = field_tables(run)
    assert table.splitlines()[2:] == [
        "| quick | 1 | 1 | 2 | 0.5 |",
        "| slow | 1 (cut off at 1,200 draws) | 8 | 1 | 8 |",
        "| broken | 5 | failed | failed |  |",
    ]
    assert "2 of these 3 models" in summary
    assert "2 in geometric mean, and 8 at worst (slow)" in summary


def test_a_first_draw_stands_beside_those_that_were_measured():
    late = {"step_s": 30.0, "verdict": "out of time", "limit_s": 60}
    run = {
        "cached/long/all": late,
        "cached/long/idle": late,
        "cached/short/all": {"step_s": 1.0, "first_draw_s": 3.0},
        "cached/short/idle": {"step_s": 0.0, "first_draw_s": 2.0},
        "cached/short/python": {"step_s": 1.0, "first_draw_s": 1.5},
        "cold/lone/all": {"step_s": 8.0, "first_draw_s": 9.0},
    }
    _, cached, _, cold = first_draw_tables(run)
    assert cached.splitlines()[2:] == [
        "| long | no draw in 60 s | 30 | no draw in 60 s |  |",
        "| short | 3 | 1 | 2 | 1.5 |",
    ]
    assert cold.splitlines()[2:] == ["| lone | 9 | 8 |  |"]
