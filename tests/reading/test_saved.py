"""A reading can be saved, edited and replayed, and a table's doubts are asked all at once."""

import shlex

import numpy as np
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")

# Neither the tissue nor the order of day and month can be told from the table.
DOUBTFUL = """patient,gene,tissue,date,VAF (%)
A,TET2,blood,01/02/2010,2
A,TET2,blood,03/04/2014,4
A,TET2,marrow,01/02/2010,3
A,TET2,marrow,03/04/2014,9
"""


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "calls.csv").write_text(DOUBTFUL)
    return path


@pytest.fixture
def saved(table, capsys):
    path = table.with_name("reading.toml")
    assert main(["check", str(table), "--save", str(path)]) == 2
    return path


def test_all_questions_come_together_and_end_in_a_command_that_works(table, capsys):
    assert main(["estimate", str(table)]) == 2
    message = capsys.readouterr().err
    assert message.count("Say which holds") == 2
    command = shlex.split(message.splitlines()[-1])
    assert command[:2] == ["lbdp", "estimate"]
    assert main(command[1:]) == 0


def test_a_saved_reading_has_a_guess_for_each_question_and_replays_edits(table, saved):
    text = saved.read_text()
    assert text.count("OPEN QUESTION") == 2
    assert lb.read_cohort(table, reading=saved).to_frame()["vaf"].tolist() == [0.02, 0.04]
    saved.write_text(text.replace('tissue = "blood"', 'tissue = "marrow"'))
    assert lb.read_cohort(table, reading=saved).to_frame()["vaf"].tolist() == [0.03, 0.09]


@pytest.mark.parametrize(
    ("day_first", "first", "last"),
    [(True, "2010-02-01", "2014-09-03"), (False, "2010-01-02", "2014-03-09")],
)
def test_an_option_overrides_the_reading(table, saved, day_first, first, last):
    table.write_text(DOUBTFUL.replace("03/04/2014", "03/09/2014"))
    days = np.datetime64(last) - np.datetime64(first)
    time = lb.read_cohort(table, reading=saved, day_first=day_first).to_frame()["time"]
    assert time.iloc[-1] * 365.25 == pytest.approx(days.astype(int))


def test_a_replay_gives_no_role_to_a_column_that_it_does_not_list(table, saved):
    header, *rows = DOUBTFUL.splitlines()
    table.write_text("\n".join([f"{header},depth", *(f"{row},500" for row in rows)]))
    assert "alt" not in lb.read_cohort(table, reading=saved).to_frame()


def test_an_edited_reading_is_never_saved_over(table, saved, capsys):
    assert main(["check", str(table), "--reading", str(saved), "--save", str(saved)]) == 0
    saved.write_text(edited := saved.read_text().replace("blood", "marrow"))
    assert main(["check", str(table), "--reading", str(saved), "--save", str(saved)]) == 2
    assert saved.read_text() == edited
    assert "left as it is" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"VAF (%)"\n', '"AF"\n', "'AF'"),
        ("day_first = ", "dayfirst = ", "day_first"),
        ('tissue = "blood"', "tissue = 3", "tissue cannot be 3"),
        ("format = 1", "format = 2", "later format"),
        ("[columns]", "[columns", "Cannot read the reading"),
    ],
)
def test_a_faulty_reading_is_refused(table, saved, old, new, message):
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(lb.InputError, match=message):
        lb.read_cohort(table, reading=saved)
