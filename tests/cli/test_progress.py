"""Long work shows how far it has come, and the answer does not wait for its report."""

import io
import sys
import time

import pytest

import hydrostoch as hs
from hydrostoch.cli import main, meter
from hydrostoch.progress import ANSWER_MARK, LINES_VARIABLE, report

QUICK = "reliability rihand --traces 256 --years 20 --seed 1"


def wait_for(text, said):
    deadline = time.monotonic() + 30
    while text not in said():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_quick_command_says_nothing_of_its_progress(cli):
    assert "..." not in cli("inspect", "rihand", "--out", "seen.json")[2]


def test_a_long_one_names_each_stage_in_a_log(cli, monkeypatch):
    monkeypatch.setattr(meter, "LINE_SECONDS", 0)
    code, _, said = cli(*QUICK.split(), "--no-comparison", "--out", "report.html")
    assert code == 0
    for stage in (
        "Fitting",
        "Simulating...",
        "Simulating 10 years",
        "Validating",
        "Drawing the fig",
    ):
        assert stage in said
    assert "Comparing" not in said


def test_work_that_reports_nothing_is_shown_too_and_a_long_stage_gives_its_share(monkeypatch):
    monkeypatch.setattr(meter, "LINE_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with meter.metered():
        wait_for("Reading the input...", log.getvalue)
        report("Simulating", 0, 8)
        report("Simulating", 1, 8)
        monkeypatch.setattr(meter, "REPEAT_SECONDS", -1)
        report("Simulating", 2, 8)
    assert log.getvalue() == "Reading the input...\nSimulating...\nSimulating... 25%\n"


def test_a_terminal_gets_a_bar_which_makes_way_for_the_answer(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(meter, "BAR_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with meter.metered():
        report("Simulating", 3, 4)
        wait_for("75%", screen.getvalue)
        meter.make_way()
        assert sys.stderr is screen
        report("Drawing the figures", 1, 4)
        wait_for("25%", screen.getvalue)
    assert sys.stderr is screen


@pytest.mark.parametrize("for_app", [False, True])
def test_the_answer_is_out_before_the_report_is_begun(cli, monkeypatch, capsys, for_app):
    if for_app:
        monkeypatch.setenv(LINES_VARIABLE, "1")
    before = []
    monkeypatch.setattr(hs, "save", lambda *_, **__: before.extend(capsys.readouterr()))
    assert cli(*QUICK.split(), "--out", "report")[0] == 0
    assert "MW can be promised for 20 years" in before[0]
    headlines = [line for line in before[1].splitlines() if line.startswith(ANSWER_MARK)]
    assert ["MW can be promised" in line for line in headlines] == [True] * for_app


def test_a_reader_that_stops_early_does_not_cost_the_file(cli, monkeypatch, tmp_path):
    class Closed(io.StringIO):
        def write(self, _):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    monkeypatch.setattr(sys, "argv", ["hydrostoch", "simulate", "rihand", "--out", "run.csv"])
    main()
    assert (hs.read_result(tmp_path / "run.csv")["target"] == 85).all()
