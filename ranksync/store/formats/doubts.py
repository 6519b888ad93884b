"""The guesses about a source that rest on thin evidence, so that a client can name them and their remedy."""

from enum import IntFlag


class Doubt(IntFlag):
    """The number travels to the client, so new flags go at the end."""

    NONE = 0
    HEADER = 1
    NO_HEADER = 2
    DELIMITER = 4
    QUOTES = 8
    NO_QUOTES = 16
    RECORDS = 32
    NAMES = 64


_WORDS = {
    Doubt.HEADER: "a row at the top was taken for the header (--no-header makes it data, --header confirms)",
    Doubt.NO_HEADER: "the first row was taken for data (--header makes it the header, --no-header confirms)",
    Doubt.DELIMITER: "the delimiter was guessed, and another may be meant (--delimiter names it)",
    Doubt.QUOTES: "quotes were taken to enclose cells, which drops them and can join rows "
    "(--no-quotes keeps them as text, --quotes confirms)",
    Doubt.NO_QUOTES: "stray quotes were kept as text (--quotes lets them enclose, --no-quotes confirms)",
    Doubt.RECORDS: "the JSON has several lists, and only one was taken for the ranking "
    "(serve --column names a member of its rows)",
    Doubt.NAMES: "the first record may hold the names or units of the columns, and was taken for data",
}


def describe_doubts(doubts: int) -> str:
    return "; ".join(words for flag, words in _WORDS.items() if flag & doubts) or "its layout was guessed"
