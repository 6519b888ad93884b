"""What carries the frames: TCP, TLS, and the driver that runs a coroutine over them."""
