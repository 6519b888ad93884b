"""No row or cell of a table vanishes or changes without a word at the client."""

import csv
import io
import json
import random

import pytest

from ranksync import RefusedError, UsageError, publish, pull
from ranksync.limits import DEFAULT_LIMITS
from ranksync.store.base import Kind
from ranksync.store.file.records import read_version
from ranksync.store.formats.doubts import Doubt
from ranksync.store.view import Wanted, view_of
from ranksync.wire.hints import Hints
from ranksync.wire.notices import RecordFormat
from tests.client.files import case, serving
from tests.support import events, put

pytestmark = pytest.mark.usefixtures("remembered_codes", "short_lanes")


def converted(text, kind=Kind.CSV, to=Kind.JSONL, **hints):
    """The copy's text, and the doubts that its client is told of."""
    version = read_version(text.encode(), RecordFormat(kind, hints=Hints(**hints)), DEFAULT_LIMITS, [])
    view = view_of(version, Wanted(to), DEFAULT_LIMITS)
    sent = view.document
    assert sent.format.parse(sent.data, sent.shape).digest == sent.digest
    return sent.data.decode(), view.doubts


def records(text, kind=Kind.CSV, **hints):
    copy, doubts = converted(text, kind, **hints)
    return list(map(json.loads, copy.splitlines())), doubts


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("first-row-is-data.csv", 4, {"rank": 1, "item": "Aldous", "column3": "Leader"}),
        ("french-header.csv", 4, {"classement": 1, "titre": "Matin", "precedent": "NEW"}),
        ("years-in-header.csv", 2, {"team": "North", "2024": "12", "2025": "15"}),
        ("year-is-no-rank.csv", 3, {"item": "Amber", "column2": "Trio A", "column3": "1965"}),
        ("stray-quotes.tsv", 5, {"rank": 1, "title": "Alpha", "votes": "90"}),
        ("pipes.csv", 2, {"rank": 1, "player": "alpha", "score": "95.5"}),
    ],
)
async def test_cases(tmp_path, name, count, first):
    async with serving(tmp_path / name, case(name)) as address:
        await pull(address, copy := tmp_path / "copy.jsonl")
        same = await pull(address, twin := tmp_path / f"copy-{name}")
        assert not (await pull(address, twin)).written
    rows = list(map(json.loads, copy.read_text().splitlines()))
    assert (len(rows), rows[0]) == (count, first)
    assert (twin.read_bytes(), len(same.items), same.ambiguous) == (case(name), count, None)


def test_a_tab_after_each_comma_is_part_of_a_cell():
    text = case("comma-then-tab.csv").decode()
    assert converted(text, to=Kind.CSV) == (text, Doubt.NONE)
    assert records(text)[1] == Doubt.DELIMITER
    assert converted(text, to=Kind.CSV, delimiter=b"\t")[0].startswith('"1,",Alpha\n')


@pytest.mark.parametrize(
    ("text", "rows", "doubt"),
    [
        ("rank,name\n1,a\n2,b\n", 2, Doubt.NONE),
        ("domain\na.example\nb.example\n", 2, Doubt.NONE),
        ("a.example\nb.example\n", 2, Doubt.NONE),
        ("Spieler,Punkte,Siege\nAnn,9,3\nBo,8,2\n", 2, Doubt.NONE),
        ("1,Ann,Winner,Out\n2,Bo,3,4\n3,Cy,5,6\n", 3, Doubt.NONE),
        ("1,Love Song,NEW\n2,Hello,1\n3,Yellow,2\n", 3, Doubt.NONE),
        ("Ann,1990\nBo,1850\nCy,1700\n", 3, Doubt.NONE),
        ("titre,avant,semaines\nMatin,neu,1\nOrage,1,4\nSable,5,2\n", 3, Doubt.NONE),
        ("titre,avant\nMatin,neu\nOrage,1\nSable,5\nVague,2\n", 4, Doubt.HEADER),
        ("Ann,absent\nBo,3\nCy,4\n", 2, Doubt.HEADER),
        ("Love Song,The Team\nHello,Bo\n", 1, Doubt.HEADER),
        ("team,2024,2025\nNorth,12,15\n", 1, Doubt.HEADER),
        ("Ann,95,first\nBo,90,3\nCy,80,4\n", 3, Doubt.NO_HEADER),
        ("Titel,Interpret\nHallo,Bo\n", 2, Doubt.NO_HEADER),
        (case("digits-in-header.csv").decode(), 4, Doubt.NO_HEADER),
        (case("years-above-years.csv").decode(), 5, Doubt.NO_HEADER),
        ("Kanton,2010,2020\nNord,2104,2171\nOst,1980,2015\n", 3, Doubt.NO_HEADER),
        ("Kanton,2020\nNord,2104\nOst,1980\nWest,1733\n", 4, Doubt.NO_HEADER),
        ("Ware,SKU-1\nTopf,AB-1234\nSieb,CD-5678\n", 3, Doubt.NO_HEADER),
        ("Datei,md5\nTopf,9e107d9d37\nSieb,e4d909c290\n", 3, Doubt.NO_HEADER),
        ("Ort,addr1\nUlm,12 Main St\nGap,7 Rue Haute\n", 3, Doubt.NO_HEADER),
        ("Wer,e_mail\nAnn,ann@a.example\nBo,bo@b.example\n", 3, Doubt.NO_HEADER),
        ("host.name\na.example\nbb.example\n", 3, Doubt.NO_HEADER),
        ("0,1\n1,Ann\n2,Bo\n", 3, Doubt.NO_HEADER),
        ("Topf,AB-1234\nSieb,CD-5678\nKrug,EF-9012\n", 3, Doubt.NONE),
        ("Team,1,2,3\nNorth,7,0,9\nSouth,4,4,1\n", 3, Doubt.NO_HEADER),
    ],
)
def test_a_header_is_found_or_the_doubt_is_named_and_the_options_settle_it(text, rows, doubt):
    found, doubts = records(text)
    assert (len(found), doubts) == (rows, doubt)
    for header in (True, False):
        found, doubts = records(text, header=header)
        assert (len(found), doubts) == (text.count("\n") - header, Doubt.NONE)


@pytest.mark.parametrize(
    ("kind", "text", "titles", "doubt"),
    [
        (Kind.CSV, 'title,votes\n"A,9\n"B, b",8\nC 7",7\nD,6\n', ['"A', "B, b", 'C 7"', "D"], Doubt.NONE),
        (
            Kind.CSV,
            'title,votes\n"A,9\nB,8\nC 7",7\n"D, d",6\n',
            ['"A', "B", 'C 7"', "D, d"],
            Doubt.NO_QUOTES,
        ),
        (Kind.CSV, 'title,votes\n"A,\nand a",9\nB,8\n', ["A,\nand a", "B"], Doubt.NONE),
        (Kind.CSV, 'title,artist\n"A,a\nB,b\nC 7",c\n', ["A,a\nB,b\nC 7"], Doubt.QUOTES),
        (Kind.CSV, 'title;votes\n"A;9\nB;8\nC 7";7\n', ['"A', "B", 'C 7"'], Doubt.NO_QUOTES),
        (Kind.TSV, 'title\tartist\n"A\ta\nB\tb\nC 7"\tc\n', ['"A', "B", 'C 7"'], Doubt.NO_QUOTES),
        (Kind.TSV, 'title\tartist\tvotes\n"A\ta"\t9\n"B"\tb\t8\n', ['"A', '"B"'], Doubt.NONE),
        (Kind.TSV, 'title\tvotes\n"Heroes"\t9\nLow\t8\n', ["Heroes", "Low"], Doubt.QUOTES),
        (Kind.TSV, '"title"\t"votes"\n"A"\t9\n"B"\t8\n', ["A", "B"], Doubt.NONE),
        (Kind.TSV, 'title\tvotes\n"A\ta"\t9\n"B\nb"\t8\nC\t7\n', ["A\ta", "B\nb", "C"], Doubt.NONE),
    ],
)
def test_stray_quotes_join_no_rows_unsaid(kind, text, titles, doubt):
    found, doubts = records(text, kind)
    assert ([row["title"] for row in found], doubts) == (titles, doubt)
    assert len(records(text, kind, quotes=False, header=True)[0]) == text.count("\n") - 1


@pytest.mark.parametrize(
    ("text", "cells", "doubt"),
    [
        ("name;score\na;1,5\nb;0,5\n", 2, Doubt.NONE),
        ("a.example|9\nb.example|8\n", 2, Doubt.NONE),
        ("Ann | Hello\nBo | Yellow\n", 1, Doubt.DELIMITER),
        ("red;green\nblue;pink\n", 2, Doubt.DELIMITER),
        ("1,a;b\n2,c;d\n", 2, Doubt.DELIMITER),
    ],
)
def test_a_delimiter_is_found_or_the_doubt_is_named(text, cells, doubt):
    copy, doubts = converted(text, to=Kind.TSV)
    assert (copy.splitlines()[0].count("\t") + 1, doubts & Doubt.DELIMITER) == (cells, doubt)


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_random_tables_convert_cell_for_cell_unless_a_doubt_is_named(delimiter):
    rng, sure = random.Random(delimiter), 0
    words = ["Ann", "Love Song", "time", "a, b", 'say "hi"', "two\nlines", "x;y", "p|q", "a.example", "NEW"]
    makers = [
        lambda row: str(row + 1),
        lambda row: rng.choice(words),
        lambda row: f"site{rng.randrange(999)}.example",
        lambda row: rng.choice([str(rng.randrange(100))] * 6 + ["-", "n/a", "NEW"]),
        lambda row: str(1960 + 3 * row),
    ]
    for _ in range(300):
        columns = rng.sample(makers, rng.randrange(2, 5))
        body = [[make(row) for make in columns] for row in range(rng.randrange(3, 9))]
        names = rng.sample(["rank", "name", "score", "Titel", "avant", "Jahr"], len(columns))
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter).writerows([names] * rng.randrange(2) + body)
        found, doubts = records(out.getvalue())
        if not doubts:
            sure += 1
            assert [list(map(str, row.values())) for row in found] == body, out.getvalue()
    assert sure > 200


async def test_the_client_names_the_option_and_either_end_can_give_it(tmp_path, caplog):
    text, copy = b"Titel,Interpret\nHallo,Bo\n", tmp_path / "copy.jsonl"
    async with serving(tmp_path / "top.csv", text) as address:
        assert "--header" in (await pull(address, copy)).ambiguous
        report = await pull(address, copy, header=True)
        assert (report.ambiguous, json.loads(copy.read_text())) == (
            None,
            {"Titel": "Hallo", "Interpret": "Bo"},
        )
    assert len([each for each in events(caplog, "ambiguous") if "copy" in each]) == 1
    async with serving(tmp_path / "top.csv", text, header=True) as address:
        assert not (await pull(address, copy)).written
        assert len((await pull(address, tmp_path / "copy.csv", exact=True)).items) == 1
        assert len((await pull(address, header=False)).items) == 2


@pytest.mark.parametrize("top", [3, 5, 9])
async def test_top_is_told_of_the_doubts(tmp_path, top):
    async with serving(tmp_path / "top.csv", case("years-above-years.csv")) as address:
        assert "--header" in (await pull(address, copy := tmp_path / "copy.csv", top=top)).ambiguous
        assert (await pull(address, copy, top=top, header=True)).ambiguous is None
    assert copy.read_text().count("\n") == min(1 + top, 5)


async def test_publish_names_the_doubts(tmp_path, caplog):
    await publish(put(tmp_path / "top.csv", case("digits-in-header.csv")), tmp_path / "site")
    assert "--header" in events(caplog, "ambiguous")[0]["reason"]


def test_a_row_of_units_is_kept_and_named():
    found, doubts = records("rank,player,time\n,,seconds\n1,Ann,9.5\n2,Bo,9.7\n")
    assert (len(found), doubts) == (3, Doubt.NAMES)


def test_a_doubt_is_named_if_cleaning_rests_on_it():
    text = 'title,artist\n"A,a\nB,b\nC 7",c\n'
    assert converted(text, to=Kind.CSV) == (text, Doubt.NONE)
    assert converted(text + ",\n", to=Kind.CSV) == (text, Doubt.QUOTES)


async def test_top_keeps_the_names_of_the_columns(tmp_path):
    async with serving(tmp_path / "top.json", case("columns-and-data.json")) as address:
        assert (await pull(address, copy := tmp_path / "copy.json", top=2)).ambiguous is None
    whole = json.loads(case("columns-and-data.json"))
    assert json.loads(copy.read_text()) == {**whole, "data": whole["data"][:2]}


@pytest.mark.parametrize(
    ("document", "doubt"),
    [
        ({"tags": ["x"], "found": [{"id": "a"}, {"id": "b"}]}, Doubt.NONE),
        ({"men": [{"id": "a"}, {"id": "b"}], "women": [{"id": "c"}]}, Doubt.RECORDS),
        ({"name": ["a", "b"], "score": [2, 1]}, Doubt.RECORDS),
        ({"tags": ["x", "y", "z"], "data": [{"id": "a"}]}, Doubt.RECORDS),
        ({"columns": ["x"], "index": [0, 1], "data": [["a"], ["b"]]}, Doubt.RECORDS),
        ([["a", 2], ["b", 1]], Doubt.NONE),
        ([["Wer", "2020"], ["a", 2]], Doubt.NAMES),
        ({"values": [["Wer", "Punkte"], ["a", "2"]]}, Doubt.NAMES),
    ],
)
def test_the_doubts_about_json(document, doubt):
    assert converted(json.dumps(document), Kind.JSON)[1] == doubt


async def test_the_options_are_refused_where_they_mean_nothing(tmp_path):
    async with serving(tmp_path / "top.txt", [b"a"]) as address:
        with pytest.raises(RefusedError, match="neither CSV nor TSV"):
            await pull(address, header=True)
        for wrong in ({"delimiter": "ab"}, {"delimiter": '"'}, {"exact": True, "header": True}):
            with pytest.raises(UsageError, match="--delimiter"):
                await pull(address, tmp_path / "copy.csv", **wrong)
    with pytest.raises(UsageError, match="--format"):
        async with serving(tmp_path / "top.txt", [b"a"], delimiter=";"):
            pass
