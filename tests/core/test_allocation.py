from tests.rigs.allocations import count_allocations


def test_samples_and_steps_allocate_nothing_even_when_a_crank_is_analysed():
    counts = count_allocations()
    assert counts["in_outputs"] > 0
    assert (counts["in_steps"], counts["cranks"]) == (0, 1)
