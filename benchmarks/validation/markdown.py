"""Tables, and their places in the manual."""

import re

from scipy import stats


def table(header, rows):
    lines = [" | ".join(map(str, cells)) for cells in (header, *rows)]
    return "\n".join(
        [f"| {lines[0]} |", "|" + "---|" * len(header), *(f"| {x} |" for x in lines[1:])]
    )


def code(label):
    return f"`{label}`"


def wilson(count, total):
    return stats.binomtest(count, total).proportion_ci(method="wilson")


def percent(count, total):
    """With its 95% interval, and bold if all of that lies above 5%."""
    low, high = wilson(count, total)
    bold = "**" * bool(low > 0.05)
    return f"{bold}{100 * count / total:.1f}{bold} ({100 * low:.1f}-{100 * high:.1f})"


def fill(page, tables):
    """Put each table under the comment that names it, in place of the one that stands there."""
    for name, text in tables.items():
        place = re.compile(rf"(<!-- {re.escape(name)} -->\n)(?:\|.*\n)*")
        page, places = place.subn(lambda match, text=text: f"{match[1]}{text}\n", page)
        if places != 1:
            raise LookupError(f"the page has {places} places for the table '{name}'")
    return page
