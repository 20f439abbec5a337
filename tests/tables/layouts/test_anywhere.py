"""A valid table at a random place among titles, notes and side sums."""

import csv
import io
import random
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popstep._errors import InputError
from popstep.tables import Request, inspect_file, read_table
from popstep.tables.spans import letters_of

TITLES = [["Residents of Arlen"], ["Table 4.2: Population by age and sex"], ["Printed 12.03.2024"]]
TITLES += [["Sheet no:", "017"], ["Revised:", "-", "-"], ["Office of Statistics, Arlen", "", "Page 1"]]
TITLES += [["Series", "A", "12"], ["N", "1204"]]
NOTES = [["Source: Census, 2021"], ["1) Provisional."], ["Note: rounded; parts may not add up"]]
NOTES += [["Checked", "yes"], ["Contact", "555 0100"], ["© Office of Statistics 2024"]]
MISLEADING = [["in thousands"], ['an "open quote'], ["on 31 December 2019"], ["age", "male", "female"]]
MISLEADING += [["1,5"]]
HEADERS = [("age", "female", "male"), ("Alter", "Frauen", "Männer"), ("Age group", "F", "M")]
SUMS = ["Sum", "check", "share of women", "65 and over", "mean", ""]


class Sheet:
    """The cells, with the keys that say where the table is and the numbers that it holds."""

    def __init__(self, seed, misleading=False):
        chance = self.chance = random.Random(seed)
        step = chance.choice([1, 5])
        starts = range(0, chance.choice([85, 90, 100]) + 1, step)
        ages = [str(age) if step == 1 else f"{age}-{age + 4}" for age in starts[:-1]] + [f"{starts[-1]}+"]
        size = chance.choice([150, 3000, 400_000])
        self.people = [[chance.randrange(1, size) for _ in ages] for _ in "fm"]
        header, order = chance.choice(HEADERS), chance.choice([(0, 1, 2), (0, 2, 1)])
        table = [[row[i] for i in order] for row in (header, *zip(ages, *self.people, strict=True))]
        left, self.cells, row = chance.randrange(4), {}, chance.randrange(3)
        for title in chance.sample(TITLES + MISLEADING * misleading, chance.randrange(4)):
            row = self.put(row, chance.choice([0, left]), [title]) + chance.randrange(2)
        top, bottom = row, self.put(row, left, table)
        for _ in range(chance.randrange(3)):
            self.put(chance.randrange(top, bottom), left + 3 + chance.randrange(3), self.side_sums())
        row = bottom + chance.randrange(3)
        if chance.random() < 0.3:
            totals = [chance.choice(["Total", "Sum", ""]), *(sum(self.people[i - 1]) for i in order[1:])]
            row = self.put(row, left, [totals])
        if chance.random() < 0.3:
            row = self.put(row + 1, left + chance.randrange(3), self.side_sums())
        for note in chance.sample(NOTES + MISLEADING * misleading, chance.randrange(4)):
            row = self.put(row, chance.choice([0, left]), [note]) + chance.randrange(2)
        self.range = f"{letters_of(left)}{top + 1}:{letters_of(left + 2)}{bottom}"
        self.columns = {("age", "female", "male")[part]: letters_of(left + i) for i, part in enumerate(order)}

    def side_sums(self):
        chance = self.chance
        figures = [sum(self.people[0]), sum(map(sum, self.people)), round(chance.random(), 2), 42]
        return [[chance.choice(SUMS), chance.choice(figures)] for _ in range(chance.randint(1, 4))]

    def put(self, top, left, rows):
        self.cells |= {(top + i, left + j): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
        return top + len(rows)

    def saved(self, write):
        height, width = (max(place[axis] for place in self.cells) + 1 for axis in (0, 1))
        rows = [[self.cells.get((i, j), "") for j in range(width)] for i in range(height)]
        if (separator := self.chance.choice([",", ";", "\t", None])) is None:
            return write(rows, "table.xlsx")
        csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
        return write(text.getvalue().replace('"an ""open quote"', '"an open quote'))


def read(path, **keys):
    return read_table(Request("population", "population", path).with_keys(keys)).data.values.tolist()


@settings(max_examples=80)
@given(seed=st.integers(0, 2**32))
def test_with_a_range_it_reads_right(write, seed):
    sheet = Sheet(seed, misleading=True)
    path = sheet.saved(write)
    assert read(path, range=sheet.range) == sheet.people
    assert read(path, range=sheet.range, columns=sheet.columns) == sheet.people


@settings(max_examples=80)
@given(seed=st.integers(0, 2**32))
def test_without_it_reads_right_or_is_refused_and_advice_is_right(write, seed):
    sheet = Sheet(seed)
    path = sheet.saved(write)
    try:
        assert read(path) == sheet.people
    except InputError as refusal:
        assert "range = " in str(refusal)
        if lines := str(refusal).partition("This would settle it, in [population]:")[2]:
            assert read(path, **tomllib.loads(lines)) == sheet.people
    try:
        found = inspect_file(path, role="population")
    except InputError:
        return
    assert found.problems or found.total == pytest.approx(sum(map(sum, sheet.people)))
