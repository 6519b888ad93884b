import pytest

from ranksync.display import clipped


@pytest.mark.parametrize(("encoding", "shown"), [("utf-8", "é東京東"), ("latin-1", "é\\u6771\\")])
def test_a_line_is_clipped_to_the_columns_that_it_takes(encoding, shown):
    assert clipped("é東京東京", 8, encoding) == shown
