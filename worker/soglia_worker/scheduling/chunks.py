"""How a round's missing rows are cut into chunks."""

from __future__ import annotations

from collections.abc import Sequence

from soglia_worker.store.work import Span


def cut(
    missing: Sequence[Span], count: int, *, rows_per_chunk: float, workers: int, batch: int
) -> list[Span]:
    """Up to `count` chunks from the front of the missing spans, in whole batches.

    Chunks shrink towards the end of the round, so that the workers finish together (guided
    self-scheduling; Polychronopoulos and Kuck 1987), though not so far that overhead dominates.
    """
    left = sum(stop - start for start, stop in missing)
    chunks: list[Span] = []
    for start, stop in missing:
        while start < stop and len(chunks) < count:
            share = left if workers == 1 else max(left / (2 * workers), rows_per_chunk / 8)
            batches = max(1, int(min(rows_per_chunk, share + batch - 1) / batch))
            end = min(stop, start + batches * batch)
            chunks.append((start, end))
            left -= end - start
            start = end
    return chunks
