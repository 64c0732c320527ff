"""Rows of text as a table."""

from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def aligned_table(rows: Rows, indent: str = "") -> str:
    """Columns for a terminal: the first to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        indent + "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    )


def markdown_table(headings: Sequence[str], rows: Rows) -> str:
    """A table to paste into a page.

    >>> print(markdown_table(["Method", "F1"], [["ts", "88.1"]]))
    | Method | F1 |
    |---|--:|
    | ts | 88.1 |
    """
    lines = [f"| {' | '.join(row)} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(headings) - 1), *lines[1:]])
