import pytest

from harness.sanitizers import RUNTIME
from python import huge, support

# The module takes a sanitizer's shadow and quarantine for part of the heap.
needs_a_plain_heap = pytest.mark.skipif(bool(RUNTIME), reason="a sanitizer distorts the heap")


@needs_a_plain_heap
def test_agrees_with_page_protection(python):
    support.check("findings.agrees_with_page_protection", python=python)


@needs_a_plain_heap
def test_ignores_full_collections(python):
    support.check("findings.ignores_full_collections", python=python)


@pytest.mark.parametrize("program", [
    "follows_a_moving_hot_set",
    "finds_a_loop_that_outlasts_a_window",
    pytest.param("waits_for_a_slow_loop_over_a_large_heap", marks=needs_a_plain_heap),
    "finds_memory_that_is_only_read",
    pytest.param("finds_the_hot_set_between_frequent_collections", marks=needs_a_plain_heap),
    pytest.param("withdraws_what_a_collection_keeps_it_from_checking", marks=needs_a_plain_heap),
    "finds_buffers_amid_constant_collections",
    "sees_through_collections_of_a_frozen_heap",
    "never_calls_unwritten_memory_cold",
    "leaves_mappings_as_they_were",
    "leaves_writes_alone_unless_asked",
    "sleeps_without_pressure",
    "marks_again_only_when_the_heap_changes",
])
def test_finding(program):
    support.check(f"findings.{program}")


def test_remembers_the_pages_of_a_block_that_becomes_huge():
    memory, start = huge.small_pages()
    with memory:
        if not huge.collapse(start):
            pytest.skip("this kernel makes no huge page on request")
    support.check("findings.remembers_the_pages_of_a_block_that_becomes_huge")


def test_ranks_by_activity():
    if "no source of writes" in support.check("findings.ranks_by_activity").stdout:
        pytest.skip("this kernel offers neither asynchronous userfaultfd nor soft-dirty bits")


def test_passes_over_a_vast_reservation():
    if "cannot reserve" in support.check("findings.passes_over_a_vast_reservation").stdout:
        pytest.skip("this process may not reserve terabytes of address space")
