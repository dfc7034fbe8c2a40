import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowkeel import InputError
from flowkeel.table import Table, to_csv


def numbers(text):
    return Table(text, "t.csv", ["name", "size_m"]).numbers("size_m")


@pytest.mark.parametrize(
    "text",
    [
        "name,size_m\na,1234\nb,0.5\n",
        "Sizes, 2026\n\n NAME ; Size (m) ;\na;1.234;\n;;\nb;0,5;\n",
        'sep=,\nsize-m,note,name\n"1,234",x,a\n# a note\n.5,,b',
        "name\tsize m\na\t1 234\nb\t5e-1\n",
    ],
)
def test_one_table_saved_in_many_ways(text):
    assert numbers(text) == [1234, 0.5]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ('a,"1,234"', "line 2, column size_m: the comma"),
        ("a,1\nb,n/a", "line 3, column size_m: 'n/a'"),
        ("a,1e999", "not a number"),
        ("a,1.2.3", "not a number"),
        ("a,", "empty"),
        ("a,0,5", "more cells"),
        ("", "no rows"),
    ],
)
def test_what_is_refused(rows, words):
    with pytest.raises(InputError, match=words):
        numbers("name,size_m\n" + rows)


@given(st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=5))
def test_what_is_written_reads_back(values):
    assert numbers(to_csv([{"name": "a,b", "size_m": value} for value in values])) == pytest.approx(values)


@pytest.mark.parametrize(("last", "names"), [("Total,3.5", ["a", "b"]), ("Total,4", ["a", "b", "Total"])])
def test_a_total_row_is_left_out_only_if_it_is_one(last, names):
    assert Table(f"name,x\na,1\nb,2.5\n{last}\n", "t.csv", ["name", "x"]).texts("name") == names
