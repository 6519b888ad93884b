"""codes.md, "Bit fields"."""


class RejectedError(Exception):
    """The message breaks a rule of the format."""


def require(condition, fault):
    if not condition:
        raise RejectedError(fault)


def width(choices):
    return max(choices - 1, 0).bit_length()


def sign(number):
    return (number > 0) - (number < 0)


def unzigzag(code):
    return -(code + 1) // 2 if code % 2 else code // 2


def coarsen(number, precision):
    dropped = max(number.bit_length() - precision, 0)
    return sign(number) * ((dropped << (precision - 1)) + (abs(number) >> dropped))


class Bits:
    def __init__(self, message):
        self._digits, self._at = "".join(f"{byte:08b}" for byte in message), 0

    def uint(self, count):
        require(self._at + count <= len(self._digits), "the message ends inside a field")
        self._at += count
        return int(self._digits[self._at - count : self._at] or "0", 2)

    def flag(self):
        return self.uint(1)

    def raw(self, count):
        return self.uint(8 * count).to_bytes(count)

    def choice(self, choices):
        value = self.uint(width(choices))
        require(value < choices, "a field is above its bound")
        return value

    def unary(self):
        zeros = 0
        while not self.flag():
            zeros += 1
        return zeros

    def natural(self, most):
        zeros = self.unary()
        value = 2**zeros - 1 + self.uint(zeros)
        require(value <= most, "a field is above its bound")
        return value

    def signed(self, most):
        return -unzigzag(self.natural(2 * most))

    def refine(self, coarse, precision):
        dropped = max((abs(coarse) >> (precision - 1)) - 1, 0)
        leading = abs(coarse) - (dropped << (precision - 1))
        return sign(coarse) * ((leading << dropped) + self.uint(dropped))

    def end(self):
        rest = self._digits[self._at :]
        require(len(rest) <= 7 and "1" not in rest, "more than padding follows the last field")
