"""The coroutines that both ends drive. No sockets, files or clocks."""
