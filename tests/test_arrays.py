from ranksync.arrays import width


def test_width_is_the_ceiling_of_the_logarithm():
    assert [width(n) for n in (0, 1, 2, 3, 4, 5, 1000, 2**20, 2**20 + 1)] == [0, 0, 1, 2, 2, 3, 10, 20, 21]
