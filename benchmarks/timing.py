"""Timing that is fair to each contestant, and tables that go straight into the docs."""

import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
_SHORTEST_SAMPLE = 0.002


def _seconds(work: Callable[[], Any], calls: int) -> float:
    began = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - began) / calls


def best_times(works: Mapping[Any, Callable[[], Any]], rounds: int = 7) -> dict[Any, float]:
    """The least seconds per call. Rounds take turns, so that a slow spell hits all alike."""
    for work in works.values():
        work()  # compiles
    best = {label: _seconds(work, 1) for label, work in works.items()}
    for _ in range(rounds - 1):
        for label, work in works.items():
            calls = 1 + int(_SHORTEST_SAMPLE / best[label])
            best[label] = min(best[label], _seconds(work, calls))
    return best


def marked(ratio: float, target: float, most: bool = True) -> str:
    met = ratio <= target if most else ratio >= target
    return f"{ratio:.2f}" if met else f"**{ratio:.2f} (missed)**"


def write_table(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Prints a Markdown table, and puts it between `<!-- name -->` and `<!-- /name -->`."""
    lines = [header, ["---"] * len(header), *rows]
    write_block(name, "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))


def without_targets(text: str) -> str:
    """They are for developers, who see them printed. The manual gives only what was measured."""
    text = re.sub(r"\*\*([^*]*) \(missed\)\*\*| \(target [^)]*\)", r"\1", text)
    rows = [line.split("|") for line in text.split("\n")]
    kept = [k for k, title in enumerate(rows[0]) if title.strip() != "Target"]
    return "\n".join("|".join(row[k] for k in kept) for row in rows)


def write_block(name: str, text: str) -> None:
    print(f"\n{text}", flush=True)
    text = without_targets(text)
    block = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        content, count = block.subn(lambda _: f"{text}\n", page.read_text("utf-8"))
        if count:
            page.write_text(content, "utf-8")
