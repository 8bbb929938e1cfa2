"""What `kva` adds to a run of 10,000 trades, and what SA-CVA's backward pass adds to that."""

from common import SMALL, swap_book, timed, verdict

SIZE, PATHS = ((40, 4), 256) if SMALL else ((10_000, 200), 32_768)


def seconds(settings):
    """Of a second run, which finds its compiled code kept."""
    book = swap_book(*SIZE, paths=PATHS, settings=settings)
    if not SMALL:
        timed("run", book)
    return timed("run", book).seconds


plain = seconds({})
verdict("A run with kva, over one without", seconds({"capital": {"sa_cva": False}}) / plain, at_most=2)
print(f"With SA-CVA as well: {seconds({'capital': {}}) / plain:.3g}")
