"""A made-up leaderboard, the changes that it goes through, and many layouts to write it in."""

import json
import random
from typing import NamedTuple


class Row(NamedTuple):
    name: str
    score: int
    games: int
    team: str


TEAMS = ["Red Kites", "Otters", "Blue Herons", "Lynx", "Moths"]


def made_up_name(rng):
    def word():
        return "".join(rng.choice("bcdfghklmnprstvz") + rng.choice("aeiou") for _ in range(rng.randint(2, 4)))

    return word().title() + (f" {word().title()}" if rng.random() < 0.6 else word())


def ranked(rows):
    return sorted(rows, key=lambda row: (-row.score, row.name))


def board(size, seed=0, top=3_000_000):
    rng = random.Random(seed)
    return ranked(
        Row(made_up_name(rng), rng.randrange(top), int(rng.lognormvariate(4, 1)), rng.choice(TEAMS))
        for _ in range(size)
    )


def new_leader(rows):
    """A new row at the top, and the last but ten climbs half way."""
    climber = rows[-10]._replace(score=rows[len(rows) // 2].score + 1)
    return ranked([Row("Nova Lumen", rows[0].score + 77, 1, "Otters"), *rows[:-10], climber, *rows[-9:]])


def played(rows, count, seed=1, gain=300):
    """That many rows play a game and gain some points."""
    rng, rows = random.Random(seed), list(rows)
    for at in rng.sample(range(len(rows)), count):
        rows[at] = rows[at]._replace(score=rows[at].score + rng.randint(1, gain), games=rows[at].games + 1)
    return ranked(rows)


def _each(line, head="", tail=""):
    def write(rows):
        lines = (line.format(rank=rank, index=rank - 1, **row._asdict()) for rank, row in enumerate(rows, 1))
        return head + "".join(lines) + tail

    return write


def _golf(rows):
    """Ranks with ties, as T2, by scores that are rounded so as to tie."""
    scores = [row.score // 2000 for row in rows]
    first = {}
    for rank, score in enumerate(scores, 1):
        first.setdefault(score, [rank, 0])[1] += 1
    return "Pos,Player,Points\n" + "".join(
        f"{'T' * (first[score][1] > 1)}{first[score][0]},{row.name},{score}\n"
        for row, score in zip(rows, scores, strict=True)
    )


def _objects(rows):
    return [{"rank": rank, **row._asdict()} for rank, row in enumerate(rows, 1)]


def _laps(rows):
    times = (9_000_000 - row.score for row in rows)
    return "driver;time\r\n" + "".join(
        f"{row.name};{time // 60000}:{time // 1000 % 60:02}.{time % 1000:03}\r\n"
        for row, time in zip(rows, times, strict=True)
    )


_PROSE = "".join(f"Paragraph {n} says little, at some length.\n\n" for n in range(30))

LAYOUTS = {
    "plain.csv": _each("{rank},{name},{score},{games},{team}\n", "rank,name,score,games,team\n"),
    "no-header.tsv": _each("{name}\t{score}\t{games}\n"),
    "quoted.csv": _each('"{rank}","{name}","{score:,}","{team}"\r\n', '\ufeff"#","Name","Score","Team"\r\n'),
    "notes.csv": _each('{rank},{name},{score},"plays for\n{team}"\n', "rank,name,score,note\n"),
    "footer.csv": _each("{index},#{rank},{name},{score}\n", ",rank,name,score\n", ",,total,\n"),
    "golf.csv": _golf,
    "laps.csv": _laps,
    "numbered.txt": _each("{rank}. {name}\n", "Top players\n\n"),
    "brackets.txt": _each("{rank}) {name} ({score:,} pts)\n"),
    "dashes.txt": _each("{rank:04}. {name} - {team} - {score}\n"),
    "fixed.txt": _each("{rank:>5}  {name:<20} {team:<12} {score:>10,}\n", " Rank  Name\n" + "-" * 50 + "\n"),
    "counts.txt": _each("{score:>8} {name}\n"),
    "table.md": _each(
        "| {rank} | {name} | {score} |\n", _PROSE + "| # | Name | Score |\n|--|--|--|\n", _PROSE
    ),
    "stanzas.txt": _each("Rank: {rank}\nName: {name}\nScore: {score}\n\n"),
    "triples.txt": _each("{rank}\n{name}\n{score}\n"),
    "list.yaml": _each("  - name: {name}\n    rank: {rank}\n    score: {score}\n", "players:\n"),
    "list.xml": _each(
        '  <player rank="{rank}">\n    <name>{name}</name>\n    <score>{score}</score>\n  </player>\n',
        '<?xml version="1.0"?>\n<board>\n',
        "</board>\n",
    ),
    "flat.xml": _each('<p rank="{rank}" name="{name}" score="{score}"/>\n', "<board>\n", "</board>\n"),
    "minified.xml": _each("<p><n>{rank}</n><who>{name}</who><s>{score}</s></p>", "<board>", "</board>"),
    "table.html": _each(
        "<tr><td>{rank}</td><td>{name}</td><td>{score}</td></tr>\n", "<table>\n", "</table>\n"
    ),
    "list.pls": _each("File{rank}=songs/{name}.ogg\nTitle{rank}={name}\n", "[playlist]\n", "Version=2\n"),
    "list.m3u": _each('#EXTINF:{games} n="{rank}",{name}\nsongs/{name}.ogg\n', "#EXTM3U\n"),
    "objects.json": lambda rows: json.dumps({"count": len(rows), "rows": _objects(rows)}, indent=2),
    "minified.json": lambda rows: json.dumps(_objects(rows), separators=(",", ":")),
    "arrays.json": lambda rows: json.dumps({"a": {"b": [list(each.values()) for each in _objects(rows)]}}),
    "by-name.json": lambda rows: json.dumps({row.name: {"rank": n} for n, row in enumerate(rows, 1)}),
    "by-rank.json": lambda rows: json.dumps({n: row.name for n, row in enumerate(rows, 1)}, indent=1),
    "by-team.json": lambda rows: json.dumps(
        {t: [o for o in _objects(rows) if o["team"] == t] for t in TEAMS}
    ),
    "nested-rows.json": lambda rows: json.dumps(
        [
            {"place": n, "user": {"name": row.name, "stats": [row.score, row.games]}}
            for n, row in enumerate(rows)
        ]
    ),
    "objects.jsonl": lambda rows: "".join(json.dumps(each) + "\n" for each in _objects(rows)),
}


def written(layout, rows):
    return LAYOUTS[layout](rows).encode()
