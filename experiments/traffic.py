"""The bytes that pass between two processes which share a simulated fit, on loopback.

It reads the loopback interface's counter, so nothing else should be using it. It needs Linux.
"""

import argparse
import multiprocessing
import socket
from concurrent.futures import ProcessPoolExecutor

import psutil
from bare import start_chains
from common import pick
from growth import CASES, simulate

import jhpp
from jhpp._inference.devices import choose_devices
from jhpp._inference.run_state import Settings
from jhpp.run._processes import join_processes

WARMUP, EPOCHS = 8, 4
HEADER = "| Case | Trades | Sizes | Dishes | Slots | MB an epoch | More for a draw | A checkpoint |"


def measure(case: str, coordinator: str, rank: int) -> str:
    join_processes(coordinator, 2, rank)
    (devices, world), events = choose_devices(None), simulate(case)
    half = len(events) // 2
    own = pick(events, range(half, len(events)) if rank else range(half))
    settings = Settings(1, WARMUP + EPOCHS, 1, 0, "accelerated", "slice", True)
    [chain] = start_chains(own, jhpp.Prior(), settings, devices=devices, world=world)

    def megabytes_sent() -> float:
        """By each process. The gather waits for the other."""
        world.gather(0)
        return psutil.net_io_counters(pernic=True)["lo"].bytes_sent / world.size / 1e6

    counter = []
    for turn in range(3):
        chain.run_to(WARMUP + turn * EPOCHS)
        counter.append(megabytes_sent())
    state = chain.fetch_state()
    epoch, kept = ((counter[turn + 1] - counter[turn]) / EPOCHS for turn in (0, 1))
    sent = (f"{x:.2f}" for x in (epoch, kept - epoch, megabytes_sent() - counter[-1]))
    trades = sum(map(len, events.times))
    shape = trades, len(chain.problem.target.trades.sizes), int(state.n_dishes), len(state.dishes)
    return f"| {case} | {' | '.join([*(f'{x:,}' for x in shape), *sent])} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(CASES), metavar="CASE")
    cases = parser.parse_args().cases
    print(HEADER, "|---" * 8 + "|", sep="\n")
    for case in cases:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            coordinator = f"127.0.0.1:{probe.getsockname()[1]}"
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
            print(max(processes.map(measure, [case] * 2, [coordinator] * 2, (0, 1))), flush=True)
