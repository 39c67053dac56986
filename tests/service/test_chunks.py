"""Cutting rows into chunks, and joining them again however they were cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soglia.nulls.source import BATCH
from soglia_worker.scheduling import chunks
from soglia_worker.store.work import Round, Wanted, Work, gaps

spans_within = st.lists(st.tuples(st.integers(0, 199), st.integers(1, 80)), max_size=6).map(
    lambda pairs: [(start, min(200, start + length)) for start, length in pairs]
)


def covered(spans):
    return sorted(row for start, stop in spans for row in range(start, stop))


@settings(derandomize=True, database=None, deadline=None)
@given(spans_within, st.floats(0, 1e9), st.integers(1, 8), st.sampled_from([1, BATCH]))
def test_chunks_cover_each_missing_row_once(done, rows_per_chunk, workers, batch):
    missing = gaps(done, 200)
    cut = chunks.cut(missing, 1000, rows_per_chunk=rows_per_chunk, workers=workers, batch=batch)
    assert covered(cut) == sorted(set(range(200)) - set(covered(done)))


def test_chunks_are_whole_batches_and_shrink_towards_the_end():
    cut = chunks.cut([(0, 5000)], 1000, rows_per_chunk=400, workers=2, batch=BATCH)
    sizes = [stop - start for start, stop in cut]
    assert all(start % BATCH == 0 for start, _ in cut)
    assert sizes == sorted(sizes, reverse=True) and sizes[0] == 400 and sizes[-2] <= 64


def round_of(rows):
    wanted = [
        Wanted(key=key, rows=len(values), seconds_per_row=1, private=False, about={})
        for key, values in rows.items()
    ]
    return Round(wanted=wanted)


def test_overlapping_chunks_join_to_the_rows_and_a_gap_is_noticed(tmp_path):
    rng = np.random.default_rng(0)
    rows = {"long": rng.standard_normal((100, 3)), "short": rng.standard_normal((40, 2))}
    work, current = Work(tmp_path), round_of(rows)
    work.add_round(current)

    def add(start, stop):
        work.add_chunk(current, (start, stop), {key: rows[key][start:stop] for key in rows})

    for span in [(64, 100), (0, 32), (0, 16), (16, 48), (20, 30)]:
        add(*span)
    with pytest.raises(RuntimeError):
        work.join_chunks(current)
    add(32, 80)
    np.testing.assert_equal(work.join_chunks(current), rows)
