"""Print the tables of convergence and speed, on whichever backend JAX finds.

Each stock is fitted alone. The rivals and the ablation count processor seconds, which mean little
on a GPU or TPU: there, read the minutes of the convergence table and the epoch's ratio.
"""

import argparse
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import ablation
import convergence
import jax
import processes
import rivals
from common import DATA_HELP, load

TABLES = ["convergence", "rivals", "ablation", "epoch", "processes"]


def epoch_row(source: str) -> dict[str, str]:
    """In a new process, as JAX counts the cores only once."""
    import epoch_speed

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(epoch_speed.row, source).result()


def measure(source: str, options: argparse.Namespace) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row of each table that was asked for, with the table's name."""
    events, wanted = load(source)[1], options.tables
    if {"convergence", "rivals"} & set(wanted):
        runs = [convergence.default_fit(events, seed) for seed in range(options.seeds)]
    if "convergence" in wanted:
        yield from (("convergence", row) for row in convergence.rows(runs, source))
    if "rivals" in wanted:
        yield "rivals", rivals.row(runs[0], options.seconds)
    if "ablation" in wanted:
        yield from (("ablation", row) for row in ablation.rows(events, options.seconds))
    if "epoch" in wanted:
        yield "epoch", epoch_row(source)
    if "processes" in wanted:
        yield "processes", processes.row(source)


def line(cells: Iterator[str]) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", type=int, default=2, help="default fits of each stock")
    parser.add_argument("--seconds", type=float, default=120, help="for NUTS, and each ablation")
    options = parser.parse_args()
    tables = {table: [] for table in options.tables}
    for source in options.data:
        name = load(source)[0]
        for table, row in measure(source, options):
            tables[table].append({"Data": name} | row)
            print(f"{table}: {line(tables[table][-1].values())}", flush=True)
    print(f"\nJAX {jax.__version__} on {jax.devices()[0].device_kind}")
    for table, rows in tables.items():
        print(f"\n{table.capitalize()}\n\n{line(rows[0])}\n{'|---' * len(rows[0])}|")
        print(*(line(row.values()) for row in rows), sep="\n")
