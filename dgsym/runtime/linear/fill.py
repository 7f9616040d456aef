"""The pattern of LU factors that may never be needed, and so is found only when they are.

It is symmetric. Row k reaches back to each earlier row that it is linked to, and to that one's
ancestors in the elimination tree (Liu, 1986).
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Indices, Run
from dgsym.runtime.linear.contract import Choice, NewtonMatrix


@inlined
def lu_pattern(run: Run) -> tuple[Indices, Indices, Indices]:
    """Where each row of L starts; where each of U does, at its diagonal; and each entry's column.

    Rows and columns go by rank, and all of L comes before U, so a solve reads memory only once.
    """
    newton = NewtonMatrix(run)
    found = viewed(Choice(run).pattern, newton.lu_order[0])
    start = found if newton.iterates else newton.lu_start
    column = shifted(found, 2 * newton.rows + 1) if newton.iterates else newton.lu_column
    return start, shifted(start, newton.rows), column


@inlined
def _reach(run: Run, k: int, marks: Indices, reached: Indices) -> int:
    """Lists the columns of row k before its diagonal, and returns their number."""
    choice = Choice(run)
    marks[k], count = k, 0
    for e in range(choice.link_start[k], choice.link_start[k + 1]):
        j = choice.link_column[e]
        while marks[j] != k:
            marks[j], reached[count] = k, j
            j, count = choice.lu_parent[j], count + 1
    return count


@inlined
def find_fill(run: Run) -> None:
    newton = NewtonMatrix(run)
    start, diagonal, column = lu_pattern(run)
    run, marks, reached, before, after = scratch(run, newton.rows, newton.lu_order[0], 4)
    for k in range(newton.rows):
        before[k], after[k] = _reach(run, k, marks, reached), 0
        for m in range(before[k]):
            after[reached[m]] += 1
    start[0] = 0
    for k in range(2 * newton.rows):
        start[k + 1] = start[k] + (before[k] if k < newton.rows else 1 + after[k - newton.rows])
    for k in range(newton.rows):
        column[diagonal[k]] = k
        before[k], after[k] = start[k], diagonal[k] + 1  # from here on, the next free places
    for k in range(newton.rows):
        for m in range(_reach(run, k, marks, reached)):
            column[after[reached[m]]] = k
            after[reached[m]] += 1
    for j in range(newton.rows):  # by transposing, so that both halves come out in order
        for e in range(diagonal[j] + 1, diagonal[j + 1]):
            column[before[column[e]]] = j
            before[column[e]] += 1
