"""Draws models that combine dgsym's features, and checks each against SciPy."""

import argparse
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.combinations.draw import MODELS_PER_SYSTEM, draw_model
from tests.combinations.judge import OUTCOMES, verdict_of
from tests.combinations.runs import Statement, arguments
from tests.combinations.workers import Worker


def show(model):
    print(model)
    for name, value in arguments(model.system, Statement(model.in_any_units)).items():
        print(f"  {name} = {value}")
    print(f"  numbers = {model.numbers}\n  y0 = {model.start.tolist()}\n  end = {model.end}")
    if model.input is not None:
        print(f"  signal = PPoly({model.input.c.tolist()}, {model.input.x.tolist()})")
    print(f"  options = {model.options}\n  invariance = {model.invariance.name}")
    if not model.system.refusal:
        path = model.reference.path
        print(f"  true end = {path.y[:-1].tolist()}, work = {path.run([path.t]).work[0]}")
        print(f"  true event times = {[[float(t) for t in times] for times in path.t_events]}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.combinations", description=__doc__)
    parser.add_argument("--models", type=int, default=300, help="how many to draw")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--only", type=int, nargs="+", help="print these models, and run no other")
    options = parser.parse_args()
    indices = options.only or range(options.models)

    def job(number):
        verdicts = []
        with closing(Worker()) as worker:
            for index in indices:
                if index // MODELS_PER_SYSTEM % options.jobs == number:
                    if options.only:
                        show(draw_model(options.seed, index))
                    verdicts.append(verdict_of(worker, options.seed, index))
                    if options.only or not verdicts[-1].passed:
                        print(verdicts[-1], flush=True)
        return verdicts

    with ThreadPoolExecutor(options.jobs) as pool:
        verdicts = [verdict for part in pool.map(job, range(options.jobs)) for verdict in part]
    counts = Counter(verdict.outcome for verdict in verdicts)
    for outcome in OUTCOMES:
        print(f"{counts[outcome]:5} {outcome}")
    return int(not all(verdict.passed for verdict in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
