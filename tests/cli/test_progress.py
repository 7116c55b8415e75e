"""Progress lines in a log."""

import time

from d2dsim.cli import progress
from d2dsim.cli.progress import ProgressLog, progress_bar


def test_the_time_left_goes_by_the_pace_of_the_work_that_was_not_resumed():
    now = [0.0]
    log = ProgressLog("Runs", True, lambda: now[0])
    assert log.line() == "Runs: still starting after 1 s"
    log.update(50, 100)
    now[0] = 30
    assert log.line() == "Runs: 50 of 100 (50%) after 30 s, too early to tell the time left"
    now[0] = 1200
    log.update(60, 100)
    now[0] = 1260
    assert log.line() == "Runs: 60 of 100 (60%) after 21 min, about 1 h 19 min left"
    log.update(100, 100)
    assert log.line().endswith("finishing")


def test_a_run_counts_in_simulated_time():
    now = [0.0]
    log = ProgressLog("Simulating", False, lambda: now[0])
    log.update(0, 86400)
    now[0] = 30
    log.update(6 * 3600, 86400)
    assert log.line() == "Simulating: 6 h of 1 day (25%) after 30 s, about 90 s left"


def test_a_log_gets_lines_even_while_no_run_ends(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_EVERY", 0.01)
    written, deadline = "", time.monotonic() + 10
    with progress_bar("Runs") as update:
        update(0, 2)
        while written.count("0 of 2") < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
            written += capsys.readouterr().err
    assert written.count("0 of 2") >= 2
