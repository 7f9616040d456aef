"""Expression graphs: the form in which every stage holds its formulas.

sympy reorders sums and copies shared subexpressions. A graph does neither, so a formula that was
written to avoid cancellation stays that way, and work is linear in the number of distinct nodes.
"""
