"""`columns.sum` adds counts up, and `inspect` proposes it where a column divides the people."""

import pytest

import popstep

# Nobody under 20 is married, and the file has no row for them.
ROWS = [
    "single,0-19,50,52",
    "single,20-59,30,40",
    "single,60+,9,7",
    "married,20-59,70,61",
    "married,60+,33,35",
]
HEADER = "marital status,age,female,male"
SUMS = [[50, 100, 42], [52, 101, 42]]


@pytest.mark.parametrize("total", [None, "Total", "everybody"])
def test_a_total_among_the_parts_is_not_added_in(read, total):
    sums = [f"{total},{age},{f},{m}" for age, f, m in zip(("0-19", "20-59", "60+"), *SUMS, strict=True)]
    text = "\n".join([HEADER, *ROWS, *(sums if total else [])])
    assert read("population", text, summed=("Marital status",)).data.values.tolist() == SUMS


def test_only_selected_labels_are_added(read):
    text = "place,age,persons\n" + "".join(f"{p},{a},{p * 10 + a}\n" for p in (1, 2, 4) for a in (0, 1))
    table = read("population", text, summed=("place",), select={"place": [1, 4]})
    assert table.data.values.tolist() == [50, 52]


def test_what_cannot_be_added_is_refused(refusal):
    text = "\n".join([HEADER, *ROWS])
    assert "line 6" in refusal("population", text.replace("33", ".."), summed=("marital status",))
    assert "repeats" in refusal("population", f"{text}\n{ROWS[0]}", summed=("marital status",))
    assert "no column of labels" in refusal("population", text, summed=("status",))
    assert "holds none" in refusal("fertility", "order,age,rate\na,20,0.1\nb,20,0.1\n", summed=("order",))
    assert "columns.sum" in refusal("population", text)


def test_inspect_adds_up_kinds_of_people_but_not_variants(write):
    text = "\n".join([HEADER, *ROWS])
    found = popstep.inspect(write(text, "population.csv"))
    assert (found.keys["columns"], found.total, found.problems) == ({"sum": ["marital status"]}, 387, ())
    found = popstep.inspect(write(text.replace("marital status", "variant"), "population.csv"))
    assert (found.keys["select"], found.total) == ({"variant": "single"}, 188)
