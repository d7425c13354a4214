"""Join the processes that run one command together."""

import jax

from jhpp._checks import whole_number
from jhpp._errors import InputError
from jhpp._team import ALONE, Team


def join_processes(
    coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> Team:
    """Process 0 listens on the coordinator's address alone, and not on every interface."""
    if coordinator is None and processes is None and process_id is None:
        return ALONE
    if coordinator is None or processes is None or process_id is None:
        raise InputError("Give --coordinator, --processes and --process-id together.")
    if not 0 <= process_id < whole_number("--processes", processes, 1):
        raise InputError(f"--process-id must be from 0 to {processes - 1}, not {process_id}.")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(
            f"Write --coordinator as HOST:PORT, such as node0:7654, not {coordinator}."
        )
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
    )
    return Team(process_id, processes)
