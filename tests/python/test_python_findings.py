import pytest

from python import support
from python.programs import findings


def test_agrees_with_page_protection(python):
    support.check(findings.agrees_with_page_protection, python=python)


def test_ignores_full_collections(python):
    support.check(findings.ignores_full_collections, python=python)


@pytest.mark.parametrize("program", [
    findings.follows_a_moving_hot_set,
    findings.finds_memory_that_is_only_read,
    findings.finds_the_hot_set_between_frequent_collections,
    findings.finds_buffers_amid_constant_collections,
    findings.sees_through_collections_of_a_frozen_heap,
    findings.never_calls_unwritten_memory_cold,
    findings.leaves_mappings_as_they_were,
    findings.calls_pages_shared_with_a_child_unknown,
    findings.sleeps_without_pressure,
    findings.marks_again_only_when_the_heap_changes,
], ids=lambda program: program.__name__)
def test_finding(program):
    support.check(program)


def test_ranks_by_activity():
    if "no source of writes" in support.check(findings.ranks_by_activity).stdout:
        pytest.skip("this kernel offers neither asynchronous userfaultfd nor soft-dirty bits")
