"""The pattern of LU factors that may never be needed, and so is found only when they are.

It is symmetric. Row k reaches back to each earlier row that it is linked to, and to that one's
ancestors in the elimination tree (Liu, 1986).
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.contracts import Indices, Run


@inlined
def _found_pattern(run: Run) -> tuple[Indices, Indices, Indices]:
    start = viewed(run.pattern, run.lu_order[0])
    return start, shifted(start, run.rows + 1), shifted(start, 2 * run.rows + 1)


@inlined
def lu_pattern(run: Run) -> tuple[Indices, Indices, Indices]:
    """Where each row starts, where its diagonal is, and each entry's column."""
    return _found_pattern(run) if run.iterates else (run.lu_start, run.lu_diagonal, run.lu_column)


@inlined
def _reach(run: Run, k: int, marks: Indices, reached: Indices) -> int:
    """Lists the columns of row k before its diagonal, and returns their number."""
    marks[k], count = k, 0
    for e in range(run.link_start[k], run.link_start[k + 1]):
        j = run.link_column[e]
        while marks[j] != k:
            marks[j], reached[count] = k, j
            j, count = run.lu_parent[j], count + 1
    return count


@inlined
def find_fill(run: Run) -> None:
    start, diagonal, column = _found_pattern(run)
    run, marks, reached, before, after = borrow(run, run.rows, run.lu_order[0], 4)
    for place in range(run.rows):
        k = run.lu_order[place]
        before[k], after[k] = _reach(run, k, marks, reached), 0
        for m in range(before[k]):
            after[reached[m]] += 1
    start[0] = 0
    for k in range(run.rows):
        diagonal[k] = start[k] + before[k]
        start[k + 1], column[diagonal[k]] = diagonal[k] + 1 + after[k], k
        before[k], after[k] = start[k], diagonal[k] + 1  # from here on, the next free places
    for place in range(run.rows):
        k = run.lu_order[place]
        for m in range(_reach(run, k, marks, reached)):
            column[after[reached[m]]] = k
            after[reached[m]] += 1
    for place in range(run.rows):  # by transposing, so that both halves come out in order
        j = run.lu_order[place]
        for e in range(diagonal[j] + 1, start[j + 1]):
            column[before[column[e]]] = j
            before[column[e]] += 1
