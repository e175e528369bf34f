"""Timing and memory measurement for the benchmarks."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import pyscf_trap as pt
from pyscf import lib
from pyscf_trap.integrals.orbital_integrals import forget_integrals

MORSE = pt.Morse(3.0, 0.3, 10**0.5)


def seconds(*jobs, repeats=5):
    """Return each job's best time. The jobs take turns, and no integrals are remembered."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            forget_integrals()
            time.sleep(0.2)  # Lets the last job's threads stop spinning.
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def processor_seconds(job):
    """Return the job's result, and the processor's time on all threads."""
    forget_integrals()
    start = time.process_time()
    return job(), time.process_time() - start


def _measured(job, arguments):
    start = time.perf_counter()
    result = job(*arguments)
    elapsed = time.perf_counter() - start
    return result, elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def in_fresh_process(job, *arguments):
    """Return the job's result, its seconds, and the whole process's peak memory in MB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, job, arguments).result()


def heading(title, *columns):
    print(f"\n{title} ({lib.num_threads()} threads)\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
