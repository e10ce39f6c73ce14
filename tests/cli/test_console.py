"""Progress in a log."""

from rerank.cli import console


def test_a_log_shows_the_time_left_without_the_first_steps_delay(monkeypatch, capsys):
    clock = iter([0, 100, 101, 110])
    monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with console._progress_lines("Working", 10) as advance:
        for _ in range(3):
            advance(1)
    assert capsys.readouterr().err == "Working: 3 of 10, about 35 s left\n"
