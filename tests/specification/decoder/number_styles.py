"""cell-format.md, "Number styles"."""

from math import prod

from .schema import NumberStyle

LIMIT = 10**17


def spell(value, style):
    return b"".join(_head_and_tail(value, style))


def plain_text(cell):
    return cell if isinstance(cell, bytes) else spell(cell, NumberStyle())


def _radix(byte):
    return 32 if byte == ord("-") else 60


def _head_and_tail(value, style):
    rest, fraction = divmod(abs(value), 10**style.scale)
    tail = (b"%0*d" % (style.scale, fraction)).rstrip(b"0").ljust(style.decimals, b"0")
    if tail:
        tail = style.point + tail
    for byte in reversed(style.clock):
        rest, group = divmod(rest, _radix(byte))
        tail = b"%c%02d" % (byte, group) + tail
    digits = b"%0*d" % (style.digits, rest)
    head = style.thousands.join(digits[max(end - 3, 0) : end] for end in range(len(digits), 0, -3)[::-1])
    sign = b"-" if value < 0 else b"+" if value > 0 and style.sign == "both" else b""
    return (sign + head).rjust(style.pad), tail


def find_number(text, start, end, style):
    """The field's number, and where its bytes start and end; or None."""

    def is_digit(at):
        return 0 <= at < end and text[at : at + 1].isdigit()

    def read(at, most, thousands=b""):
        value = 0
        for _ in range(most):
            digit = at + len(thousands) if text.startswith(thousands, at) else at
            if not is_digit(digit):
                break
            value, at = 10 * value + text[digit] - ord("0"), digit + 1
        return value, at

    runs = [at for at in range(start, end) if is_digit(at) and not is_digit(at - 1)]
    if len(runs) <= style.skip:
        return None
    first = runs[style.skip]
    value, anchor = read(first, 17, style.thousands)
    if value >= LIMIT // (10**style.scale * prod(map(_radix, style.clock))):
        value = 0
    at = anchor
    for byte in style.clock:
        value, at = value * _radix(byte) + read(at + 1, 2)[0], min(at + 3, end)
    value *= 10**style.scale
    if text.startswith(style.point, at):
        fraction, stop = read(at + 1, style.scale)
        value += fraction * 10 ** (style.scale - (stop - at - 1))
    if style.sign != "none" and text.endswith(b"-", start, first):
        value = -value
    head, tail = _head_and_tail(value, style)
    is_spelt = text.endswith(head, start, anchor) and text.startswith(tail, anchor, end)
    if abs(value) < LIMIT and is_spelt and end - anchor - len(tail) <= 254:
        return value, anchor - len(head), anchor + len(tail)
    return None
