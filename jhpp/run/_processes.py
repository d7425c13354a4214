"""Join the processes that run one command together."""

import jax

from jhpp._utils.errors import InputError
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp._utils.validation import check_int


def join_processes(
    coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> ProcessGroup:
    """Connect this process to the others, or return `SINGLE_PROCESS` if no flag asks for that.

    Process 0 listens only on the coordinator's address, and not on every network interface.
    """
    if coordinator is None and processes is None and process_id is None:
        return SINGLE_PROCESS
    if coordinator is None or processes is None or process_id is None:
        raise InputError("Give --coordinator, --processes and --process-id together.")
    if not 0 <= process_id < check_int("--processes", processes, 1):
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
    return ProcessGroup(process_id, processes)
