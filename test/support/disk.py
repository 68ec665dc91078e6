"""A disk that fills up."""

import resource
from contextlib import contextmanager


@contextmanager
def file_size_limit(size):
    """Meanwhile a write beyond `size` bytes of any file fails, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
