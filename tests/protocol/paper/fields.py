"""A link that hands over fields without packing them into frames.

It is several times quicker than the real one, which matters to the exhaustive tests, and it checks that
each field is read at the width at which it was written.
"""

from collections import deque

from ranksync.arrays import width


class _Writer:
    def __init__(self, queue):
        self.queue = queue

    def uint(self, value, bits):
        assert 0 <= value < 1 << bits
        self.queue.append((int(value), bits))

    def flag(self, value):
        self.uint(value, 1)

    def bounded(self, value, choices):
        self.uint(value, width(choices))


class _Reader:
    def __init__(self, queue):
        self.queue = queue

    def uint(self, bits):
        value, written = self.queue.popleft()
        assert written == bits
        return value

    def flag(self):
        return bool(self.uint(1))

    def bounded(self, choices):
        value = self.uint(width(choices))
        assert value < choices
        return value


class _Link:
    def __init__(self, outgoing, incoming):
        self.writer, self.reader = _Writer(outgoing), _Reader(incoming)

    def speak(self):
        return self.writer

    def listen(self):
        if not self.reader.queue:
            yield
        return self.reader


def run_fields(transmitter, receiver):
    """The receiver's result. Both ends must finish, with every field read."""
    forward, feedback = deque(), deque()
    server, client = transmitter(_Link(forward, feedback)), receiver(_Link(feedback, forward))
    while True:
        next(server, None)
        try:
            next(client)
        except StopIteration as stop:
            assert list(server) == [] and not forward and not feedback
            return stop.value
