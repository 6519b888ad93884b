"""Pairs of an old and a new file that between them make the encoder choose each of its codes."""

import json
from itertools import accumulate
from string import ascii_letters

from tests.boards import TEAMS, board, made_up_name, new_leader, played, written

SAMPLES = {}
"""By name, a function from a seeded generator to the two files."""


def sample(make):
    SAMPLES[make.__name__] = make
    return make


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows).encode()


def names(rng, count):
    return [made_up_name(rng) for _ in range(count)]


def shuffled(rng, rows):
    return rng.sample(rows, len(rows))


def in_layout(layout):
    old = board(30, seed=1)
    return lambda rng: (written(layout, old), written(layout, new_leader(played(old, 6))[:-2]))


for _layout in (
    *("quoted.csv", "notes.csv", "brackets.txt", "fixed.txt", "triples.txt"),
    *("list.xml", "minified.xml", "objects.json", "objects.jsonl"),
):
    SAMPLES[_layout] = in_layout(_layout)


def in_encoding(encoding):
    def make(rng):
        old, new = (("\ufeff" + each.decode()).encode(encoding) for each in in_layout("plain.csv")(rng))
        return old, new

    return make


for _encoding in ("utf-16-le", "utf-16-be"):
    SAMPLES[_encoding] = in_encoding(_encoding)


@sample
def pieces(rng):
    words = [rng.randbytes(6).hex() for _ in range(100)]
    return "\0".join(words).encode(), "\0".join([*words[:50], "new", *words[50:]]).encode()


@sample
def window(rng):
    """Long lines keep the rows of 4 MiB few."""
    rows = [[f"id{row}", row * row % 1009, "filler" * 700] for row in range(1010)]
    old = lines(rows)
    rows[500][1] += 1
    return old, lines([*rows[:503], *rows[504:]])


@sample
def dashes(rng):
    rows = [f"{name} - {rng.randrange(999)} of {rng.choice(['it', 'it all'])}" for name in names(rng, 60)]
    return lines(zip(rows[:-1])), lines(zip(rows[1:]))


def with_separators(separators, quote):
    """Each cell has a letter, a separator and a number."""

    def make(rng):
        def cell(separator):
            return f"{quote}{rng.choice(ascii_letters)}{separator}{rng.randrange(99)}{quote}"

        rows = [[row, *map(cell, separators)] for row in range(60)]
        return lines(rows[:-1], "\t"), lines(rows[1:], "\t")

    return make


SAMPLES |= {
    "separators": with_separators(["\t", "](", "=", ",", "/", "-", ":", "|", ";", ">"], '"'),
    "separators with a quote": with_separators(['":', '",'], ""),
}


@sample
def json_with_gaps(rng):
    rows = [
        {"name": name, "top10": rng.randrange(99), **({"note": 'a "b", c\\'} if row % 3 else {}), "é": row}
        for row, name in enumerate(names(rng, 50))
    ]
    return (json.dumps(each, ensure_ascii=False).encode() for each in (rows[:-1], rows[1:]))


@sample
def number_styles(rng):
    def row(name):
        value, day = rng.randrange(-(10**7), 10**7), f"2024-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        minute, grouped = f"{rng.randrange(24):02}:{rng.randrange(60):02}", f"{abs(value):,}"
        times = [minute + ":07", day, *(f"{day}{gap}{minute}{end}" for gap in "T " for end in ("", ":30"))]
        amounts = [grouped.replace(",", ".") + ",50", grouped.replace(",", " "), grouped.replace(",", "'")]
        return [name, f"{value:+}", value / 1000, *amounts, *times, rng.choice([1, 2, 3, "n/a"])]

    rows = [row(name) for name in names(rng, 40)]
    misspelt = ["Odd", "007", "1.50000", "1.2.3", "9" * 20, "1" + "x" * 300, "9" * 16 + ":00", "2024-1"]
    return lines([*rows[:-2], misspelt], ";"), lines(
        [*rows[2:], [*misspelt, "."], ["Even", *rows[0][1:-1], "n/a"]], ";"
    )


@sample
def columns_come_and_go(rng):
    rows = [[name, *(rng.randrange(10**4) for _ in range(5))] for name in names(rng, 60)]
    return lines(rows, "|"), lines([[row[0], *row[3:]] for row in rows], "|")


@sample
def predictions(rng):
    """Each column follows from others, from its old self, or from the row's place."""
    scores, old, new = sorted((rng.randrange(10**6) for _ in range(150)), reverse=True), [], []
    for place, name in enumerate(names(rng, 150)):
        wins, size = rng.randrange(10**4), int(rng.lognormvariate(14, 4)) + 1000
        old.append([name, scores[place], wins, rng.randrange(10**5), size, 0, 0, 0, 0, 0])
    moved = sorted(range(150), key=lambda place: place + rng.gauss(0, 6))
    for place, source in enumerate(moved):
        name, _, wins, total, size = old[source][:5]
        won, grown = rng.randrange(500), int(size * rng.uniform(0.99, 1.01))
        derived = [wins, source, place, grown // 7, wins + won + total + scores[place]]
        new.append([name, scores[place], wins + won, total - won, grown, *derived])
    return lines(old), lines(new)


@sample
def repeats(rng):
    """Cells come from a few, or repeat an earlier stretch."""
    amounts, cast = [rng.randrange(10**9) for _ in range(6)], names(rng, 150)
    rows = [[f"k{row}", rng.choice(amounts), rng.choice(TEAMS), cast[row % 150]] for row in range(400)]
    return lines(rows[:280]), lines(rows)


@sample
def contexts(rng):
    """The spread of each column's changes depends on something else in the row."""

    def spread(is_loud):
        return rng.randrange(1, 200) if is_loud else 0

    old, new, level = [], [], 0
    for row in range(500):
        team, games, busy = rng.choice(TEAMS), rng.choice([3, 900]), rng.random() < 0.4
        level += spread(rng.random() < 0.5)
        old.append([f"k{row}", team, 0, games, 0, 0, 0, 0, 0])
        changes = [
            spread(team == "Lynx"),
            games,
            spread(games > 3),
            spread(busy),
            spread(row // 40 % 2),
            level,
        ]
        new.append([f"k{row}", team, *changes, spread(row and level == new[-1][7])])
    return lines(old), lines(new)


@sample
def two_contexts(rng):
    rows = [[row, rng.choice("ab"), rng.choice("xy")] for row in range(600)]
    rows = [[*row, ["ax", "ay", "bx", "by"].index(row[1] + row[2]) * rng.choice([1, -1])] for row in rows]
    return lines(rows[:200]), lines(rows)


@sample
def drifting_sizes(rng):
    """Each number is about as long as the one above."""
    lengths = [abs(step % 80 - 40) for step in accumulate(rng.choices([1, 2], k=500))]
    rows = [[row, rng.randrange(2**length, 2 ** (length + 1))] for row, length in enumerate(lengths)]
    return lines(rows[:9]), lines(rows)


@sample
def equally_common(rng):
    """Whichever of two cells counts as the commonest, one column of the new rows has it."""
    rows = [[row, *shuffled(rng, ["in", "out"])] for row in range(20)]
    rows += [[20 + row, second, first] for row, first, second in rows]
    return lines(rows), lines([*rows, [40, "in", "out"], [41, "in", "out"]])


@sample
def activity(rng):
    """One column changes with any of three others, and one with the way that another has changed."""
    old = [[f"k{row}", *(rng.randrange(10**5) for _ in range(6))] for row in range(400)]
    new = [list(row) for row in old]
    for row in rng.sample(new, 200):
        row[rng.randint(1, 3)] += 1
        row[4] += rng.randrange(1, 9)
    for row in new:
        row[5] += (step := rng.choice([-1, 1]))
        row[6] += rng.randrange(-9, 9) if step < 0 else 0
    return lines(old), lines(new)


@sample
def moves(rng):
    """The rows that have moved are those that have changed."""
    jumps = [rng.choice([0, 0, 0, 0, 0, 0, -40, 40]) for _ in range(600)]
    new = sorted(range(600), key=lambda row: row + jumps[row])
    return lines([f"k{row}", 5] for row in range(600)), lines([f"k{row}", 5 + jumps[row]] for row in new)


def long_table(count):
    """Numbers rise at the top, and fall below."""

    def make(rng):
        changes = [(rng.random() < 0.3) * (1 if row < count // 3 else -1) for row in range(count)]
        return (lines([row, 5 + step * change] for row, change in enumerate(changes)) for step in (0, 1))

    return make


SAMPLES |= {"2100 rows": long_table(2100), "17000 rows": long_table(17_000)}


def with_ties(tie_order, count=200, scores=12):
    """All scores are new, and rows with one score stand in the order that `tie_order` gives."""

    def make(rng):
        old = [[name, rng.randrange(scores)] for name in names(rng, count)]
        new = tie_order(rng, [[name, score * 10 + rng.choice([0, 0, 0, 5])] for name, score in old])
        new.sort(key=lambda row: -row[1])
        return lines([["name", "score"], *old]), lines([["name", "score"], *new])

    return make


SAMPLES |= {
    "ties as before": with_ties(lambda rng, rows: rows),
    "ties by name": with_ties(lambda rng, rows: sorted(rows)),
    "ties by name, descending": with_ties(lambda rng, rows: sorted(rows, reverse=True)),
    "ties anyhow": with_ties(shuffled, count=800, scores=2),
}


@sample
def tied_ranks(rng):
    old = board(120, top=150_000)
    return written("golf.csv", old), written("golf.csv", played(old, 60, gain=9000) + board(9, 2, top=4000))


@sample
def rising_times(rng):
    old = board(100)
    return written("laps.csv", old), written("laps.csv", played(old, 80, gain=200_000))


def reordered(new_order, count=70):
    def make(rng):
        rows = [["".join(rng.choices("abcABC", k=rng.randint(3, 6)))] for _ in range(count)]
        return (lines([rank, *row] for rank, row in enumerate(each)) for each in (rows, new_order(rng, rows)))

    return make


def by_name(key, descending, runs=1):
    def new_order(rng, rows):
        rows = sorted(rows, key=lambda row: key(row[0]), reverse=descending)
        return sorted(rows, key=lambda row: rng.randrange(runs))

    return reordered(new_order)


def swapped_blocks(rng, rows):
    edges = [0, *sorted(rng.sample(range(1, len(rows)), 23)), len(rows)]
    return [row for block in range(24) for row in rows[edges[block ^ 1] : edges[(block ^ 1) + 1]]]


def in_blocks(rng, rows):
    return [row for start in shuffled(rng, range(0, len(rows), 5)) for row in rows[start : start + 5]]


SAMPLES |= {
    "shuffled": reordered(shuffled),
    "rotated": reordered(lambda rng, rows: rows[30:] + rows[:30]),
    "blocks swapped": reordered(swapped_blocks, count=200),
    "blocks shuffled": reordered(in_blocks, count=150),
    "by name, in runs": by_name(str, False, runs=2),
    "by name, descending": by_name(str, True),
    "by lower case": by_name(str.lower, False),
    "by lower case, descending": by_name(str.lower, True),
    "by length": by_name(lambda name: (len(name), name), False),
    "by length, descending": by_name(lambda name: (len(name), name), True),
}


@sample
def text_bases(rng):
    """A cell stays at its place, follows the row above, or equals its neighbour. Titles have one field."""
    cast, seats = names(rng, 90), rng.choices(TEAMS, k=90)

    def table(order):
        rows = [[cast[k], seats[at], TEAMS[k // 20], cast[k], k * k] for at, k in enumerate(order)]
        return [row[:1] if row[0] in cast[::9] else row for row in rows]

    return (lines(table(order), "\t") for order in (range(60), [*range(59, -1, -1), *range(60, 90)]))


@sample
def edited_texts(rng):
    rows = [[name, f"small/{name[::-1]}/small", f"at {name} old", name * 3] for name in names(rng, 40)]
    new = [[a, b.replace("small", "large"), c.replace("old", "older"), d] for a, b, c, d in rows]
    for row in new[::7]:
        row[3] = row[3][:9] + made_up_name(rng) + row[3][9:]
    return lines(rows), lines(new)


@sample
def quotes(rng):
    def row(name):
        number, slug = rng.randrange(10**6), name.lower().replace(" ", "-")
        return [
            f"{name}'s",
            number,
            f"{slug}s/x{number}y/{rng.choice(TEAMS)}",
            f"{name.lower()}'s@{number}z{slug}s",
        ]

    rows = [row(name) for name in names(rng, 50)]
    return lines(rows[:40]), lines(rows)


@sample
def long_primer(rng):
    """Enough known text for the model to halve its counts, and enough new text for two lanes."""
    rows = [["".join(rng.choices("abcd", k=110)), row] for row in range(215)]
    return lines(rows[:200]), lines(rows)


@sample
def rows_go(rng):
    """They go at gaps of two lengths, which the adaptive code of numbers learns."""
    gone = set(accumulate(rng.choices([2, 4], [3, 1], k=3000)))
    old = range(max(gone) + 1)
    new = [row for row in old if row not in gone]
    return (lines([f"k{row}", -rank] for rank, row in enumerate(rows, 1)) for rows in (old, new))


def with_long_cell(text):
    """A new cell that is too long for the text model, so that a general compressor takes it."""

    def make(rng):
        rows = [[f"k{row}", rng.randrange(999), "none"] for row in range(300)]
        return lines(rows), lines([*rows, ["k", 0, text(rng)]])

    return make


def noise(rng, size, letters=ascii_letters):
    return "".join(rng.choices(letters, k=size))


SAMPLES |= {
    "long quick zstd": with_long_cell(lambda rng: noise(rng, 1000) * 620),
    "long zstd": with_long_cell(lambda rng: noise(rng, 20_000, "a" * 17 + "b") * 31),
    "long xz": with_long_cell(lambda rng: noise(rng, 600).join(map(str, range(1000)))),
}
