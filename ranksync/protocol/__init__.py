"""The ranking, and the coroutines that both ends drive. No sockets, files or clocks."""
