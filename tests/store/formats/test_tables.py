import pytest

from ranksync.errors import InputError
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import convert, describe
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from tests.store.files import pulled, ranks, read, read_copy, texts

BOARD = "rank,player,score\n1,Zoë,9.50\n2,007,8\n2,NA,8\n4,=1+1,7\n"


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("csv", BOARD),
        ("csv", '"1","a.example"\n"2","b.example"\n'),
        ("csv", 'count,project\n9,"a"\n8,b\n7,"c, d"\n6,"say ""e"""\n'),
        ("csv", 'name,note\na,"two\r\nlines"\n"b\nc",\nd\ne,1,2,3\n,x\n'),
        ("csv", "score,name\n3,a\n2\n1,c\n"),
        ("csv", "name,name\na,b\n"),
        ("csv", 'title,plays\n"Weird" Al,5\n12" mix,4\n'),
        ("csv", "name,text\na," + "x" * 200_000 + "\n"),
        ("csv", "1,a;b\n2,c;d\n"),
        ("csv", "tags\na;b\nc;d\n"),
        ("csv", "alice\nbob,absent\ncarol,3\ndave,4\n"),
        ("csv", "alice\nbob,absent,late\ncarol,3,1\ndave,4,2\n"),
        ("csv", "a,b\nc,name,title\n"),
        ("csv", "Men,,Women,\nname,score,player,points\na,2,b,1\n"),
        ("csv", "rank,name\n"),
        ("tsv", 'word\tcount\n"\t9\nthe\t8\n"a"\t7\na\t6\n"\t5\n'),
        ("tsv", "Lee, Ann\nKim, Bo\n"),
    ],
    ids=lambda value: value[:30],
)
def test_a_clean_file_comes_back_byte_for_byte(tmp_path, format, text):
    assert pulled(tmp_path, format, read(tmp_path, format, text)) == text


@pytest.mark.parametrize(
    ("text", "items", "expected_ranks"),
    [
        (BOARD, "Zoë 007 NA =1+1", [1, 2, 2, 4]),
        ("1,a\n2,b\n2,c\n3,d\n", "a b c d", [1, 2, 2, 3]),
        ("1001,a\n1003,b\n1090,c\n", "a b c", [1001, 1003, 1090]),
        ("a,1001\nb,1003\nc,1090\n", "a b c", None),
        ("1965,a\n1971,b\n1984,c\n", "a b c", None),
        ('"1","a"\n"2","b"\n', "a b", [1, 2]),
        ("1,x\n2,x\n3,x\n4,y\n", "x x x y", [1, 2, 3, 4]),
        ("1,word\n2,name\n", "word name", [1, 2]),
        ("GlobalRank,TldRank,Domain\n1,1,a\n2,1,b\n3,2,c\n", "a b c", [1, 2, 3]),
        ("Position,Team\n3,a\n2,b\n1,c\n", "a b c", [3, 2, 1]),
        ("downloads,project\n90,a\n80,b\n70,c\n", "a b c", None),
        ("rank,name\n1,a\nT2,b\nT2,c\n", "a b c", None),
        ("001,a\n002,b\n", "a b", None),
        ("1.,a\n2.,b\n", "a b", None),
        ("1\n2\n3\n", "1 2 3", None),
        ("1,9041\n2,17\n3,560\n", "9041 17 560", [1, 2, 3]),
        ("rank,id,score\n1,10,5\n2,20,4\n3,30,3\n", "10 20 30", [1, 2, 3]),
        ("id,score\n1,90\n2,80\n3,70\n", "1 2 3", None),
        ("17,0.9\n230,0.8\n4100,0.7\n", "17 230 4100", None),
        ("id,name\n1,a\n2,b\n3,c\n", "a b c", None),
        ("rank,country,player\n1,NO,a\n2,US,b\n3,US,c\n", "a b c", [1, 2, 3]),
        ("Spieler,Punkte\na,3\nb,2\n", "a b", None),
    ],
)
def test_the_item_and_the_rank_are_inferred(tmp_path, text, items, expected_ranks):
    ranking = read(tmp_path, "csv", text)
    assert (texts(ranking), ranks(ranking)) == (items.split(), expected_ranks)
    assert pulled(tmp_path, "csv", ranking) == text


def test_a_rank_that_fails_far_down_is_a_value(tmp_path):
    text = "".join(f"{n},site{n}\n" for n in range(1, 1500)) + "-,last\n"
    ranking = read(tmp_path, "csv", text)
    assert ranking.ranks is None
    assert pulled(tmp_path, "csv", ranking) == text
    assert read_copy(tmp_path, "csv", text.encode()).digest == ranking.digest


@pytest.mark.parametrize("column", ["score", " Score", "3"])
def test_the_column_can_be_named_or_numbered(tmp_path, column):
    ranking = read(tmp_path, "csv", BOARD, column=column)
    assert texts(ranking) == ["9.50", "8", "8", "7"]
    assert describe(ranking) == "CSV with a header, items in column 'score', ranks in column 'rank'"
    assert read_copy(tmp_path, "csv", BOARD.encode(), shape_of(ranking)).digest == ranking.digest


@pytest.mark.parametrize("column", ["team", "0", "4"])
def test_an_unknown_column_lists_the_known_ones(tmp_path, column):
    with pytest.raises(InputError, match="'rank', 'player', 'score'"):
        read(tmp_path, "csv", BOARD, column=column)


@pytest.mark.parametrize(
    "text",
    [
        BOARD.replace(",", ";"),
        BOARD.replace(",", "\t"),
        "sep=;\n" + BOARD.replace(",", ";"),
        BOARD.replace("\n2,NA", "\n,,\n  \n2,NA"),
        BOARD.replace("\n2,NA", "\n , , \n\t\n2,NA"),
        "Spring league\n" + BOARD,
        "Spring league, week 3, final\n" + BOARD,
        "Spring league,,\nas of May,,\n,,\n" + BOARD,
        "Spring league, week 3\n\n" + BOARD,
        "Spring league;;\n" + BOARD.replace(",", ";"),
    ],
)
def test_a_spreadsheet_export_equals_the_clean_file(tmp_path, text):
    assert read(tmp_path, "csv", text).digest == read(tmp_path, "csv", BOARD).digest


def test_decimal_commas_stay_in_their_cells(tmp_path):
    assert pulled(tmp_path, "csv", read(tmp_path, "csv", "a;1,5\nb;0,5\n")) == 'a,"1,5"\nb,"0,5"\n'


def test_a_title_that_is_left_out_is_reported_safely(tmp_path, caplog):
    read(tmp_path, "csv", '"League\n\x1b[2J"\n' + BOARD)
    [message] = caplog.messages
    assert "League" in message and message.isprintable()


def test_a_title_with_no_header_under_it_is_kept_and_is_no_item(tmp_path):
    text = "Top sites\n1,a\n2,b\n3,c\n"
    ranking = read(tmp_path, "csv", text)
    assert (texts(ranking), ranks(ranking)) == (["a", "b", "c"], [1, 2, 3])
    assert pulled(tmp_path, "csv", ranking) == text
    assert pulled(tmp_path, "tsv", ranking) == "1\ta\n2\tb\n3\tc\n"


def test_a_copy_with_semicolons_is_in_sync_but_one_with_a_line_added_is_not(tmp_path):
    source = read(tmp_path, "csv", BOARD)
    for shape in (None, shape_of(source)):
        assert read_copy(tmp_path, "csv", BOARD.replace(",", ";").encode(), shape).digest == source.digest
        assert read_copy(tmp_path, "csv", b"junk\n" + BOARD.encode(), shape).digest != source.digest


def test_a_rank_that_was_made_up_does_not_pass_for_the_source(tmp_path):
    source = read(tmp_path, "csv", "1,a\n2,b\n")
    copy = read_copy(tmp_path, "csv", b"1,a\nx,b\n", shape_of(source))
    assert copy.items == source.items and copy.digest != source.digest


def test_a_source_cut_off_inside_quotes_is_an_error(tmp_path):
    with pytest.raises(InputError, match="line 2 opens a quote"):
        read(tmp_path, "csv", '1,"a"\n2,"b')


@pytest.mark.parametrize(
    ("text", "copy"),
    [
        ("Top sites\n1,a,9\n2,b,8\n", "Top sites\n1,a\n2,b\n"),
        ("Report,2024,\nrank,name,score\n1,a,9\n", "Report,2024,\nrank,name\n1,a\n"),
    ],
)
def test_leaving_out_the_values_keeps_the_rows_above_the_data(tmp_path, text, copy):
    assert pulled(tmp_path, "csv", read(tmp_path, "csv", text), order_only=True) == copy


@pytest.mark.parametrize("kind", [Kind.LINES, Kind.M3U, Kind.REDIS])
@pytest.mark.parametrize("order_only", [False, True])
def test_a_header_that_may_be_data_is_not_left_out_silently(tmp_path, kind, order_only):
    for text in ("Love Song,Ann\nHello,Bo\nYellow,Cy\n", "time\nperson\nway\n"):
        assert Loss.HEADER in convert(read(tmp_path, "csv", text), kind, order_only)[1]
    for text in (BOARD, "Hello,Bo\nYellow,Cy\n"):
        assert Loss.HEADER not in convert(read(tmp_path, "csv", text), kind, order_only)[1]


def test_one_column_keeps_its_header_when_an_item_has_needless_quotes(tmp_path):
    ranking = read(tmp_path, "csv", 'name\na\n"b"\nc\n')
    assert pulled(tmp_path, "tsv", ranking) == "name\na\nb\nc\n"
