"""The connection to a Dask cluster, with its failures in our words. Dask is an extra."""

import importlib.util
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tank_control.errors import InputError, RunError

CONNECT_TIMEOUT = 10.0  # s

_EXAMPLE = 'Give the address that "dask scheduler" prints, such as tcp://127.0.0.1:8786.'
_log = logging.getLogger(__name__)


@contextmanager
def cluster_at(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`."""
    if importlib.util.find_spec("distributed") is None:
        raise RunError('A cluster needs Dask. Install it with: pip install "tank_control[cluster]"')
    from distributed import Client, KilledWorker

    if not address.strip():
        raise InputError(f"is empty. {_EXAMPLE}", key="--cluster")
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise InputError(f'"{address}" is not an address ({error}). {_EXAMPLE}', key="--cluster") from None
    except (OSError, RuntimeError, TypeError):  # the last two are for a TLS address with no certificates
        raise RunError(f'No Dask scheduler could be reached at "{address}". {_EXAMPLE}') from None
    with client:
        if not client.nthreads():
            _log.warning('The cluster has no worker yet. The draws wait for "dask worker %s".', address)
        try:
            yield client
        except KilledWorker:
            cause = "The same draws killed several workers in turn, perhaps for lack of memory."
            raise RunError(f"{cause} See the workers' logs.") from None
        except (ImportError, RuntimeError) as error:
            if not isinstance(error, ImportError) and "deserializ" not in str(error):
                raise
            fix = "Install the same release of tank_control for the scheduler and for every worker."
            raise RunError(f"The cluster could not load the work. {fix}") from None
