import csv

import numpy as np
import pytest

from texgibbs import InputError, InputNote, read_signal
from texgibbs.io.tables import write_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n-2\n30.25\n", None),
        ("höhe\r\n1.5\r\n-2\r\n3.025e1\r\n\r\n", None),
        ("# by numpy\n1.5\n-2\n30.25\n", None),
        ("1,5\n-2\n30,25", None),
        ("level\n1,5\n-2,0\n30,25", None),
        ('"1,5"\n"-2"\n"30,25"', None),
        ("level;\n1,5;\n-2;\n30,25;\n", None),
        ("t;höhe\n0;1,5\n1;-2\n2;30,25\n", "höhe"),
        ("sep=;\n0;1,5\n1;-2\n2;30,25\n", 1),
        ("t, level\n0, 1.5\n1, -2\n2, 30.25\n", "level"),
        ("0\t1.5\n1\t-2\n2\t30.25\n", 1),
        ("day,level\nMon,1.5\nTue,-2\nWed,30.25\n", "level"),
    ],
)
def test_a_signal_reads_the_same_however_it_was_saved(tmp_path, text, column, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_signal(tmp_path / "a.csv", column).tolist() == [1.5, -2, 30.25]


def test_an_empty_line_within_a_signal_gets_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("1\n\n2\n")
    with pytest.warns(InputNote, match="empty"):
        assert read_signal(tmp_path / "a.csv").tolist() == [1, 2]


def test_an_array_is_a_signal_in_its_own_units(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[3], [-700]], ">i2"))
    assert read_signal(tmp_path / "a.npy").tolist() == [3, -700]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,level\n0,1\n1,2\n", "column="),
        ("1\nn/a\n3\n", "'n/a'"),
        ("level\n#DIV/0!\n1\n2\n", "#DIV/0!"),
        ("nan\n1\n2\n", "'nan'"),
        ("", "fewer than two"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_signal(tmp_path / "a.csv")


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    write_table(tmp_path / "a.csv", ["=A1"], [["@x", "-1+1", -1.5, 'é,"']])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'=A1"], ["'@x", "'-1+1", "-1.5", 'é,"']]
