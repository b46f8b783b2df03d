"""The exceptions that compiled code raises."""


class OutOfMemoryError(MemoryError, ValueError):
    """The RAM, a cgroup or a `ulimit` leaves too little memory, whatever `max_memory` is.

    It is a `ValueError` too, as every other refusal of a problem is.
    """
