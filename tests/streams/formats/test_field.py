import numpy as np

from streams.formats.field import Field, joined


def test_true_and_one_stay_apart():
    assert list(map(repr, Field.of([1.0, True, None, 1.0]))) == ["1.0", "True", "None", "1.0"]


def test_a_function_is_called_once_for_each_value():
    asked = []
    found = Field.of(["a", "b", None] * 100).each(lambda value: asked.append(value) or value == "b", np.bool_)
    assert (asked, found.tolist()) == (["a", "b", None], [False, True, False] * 100)


def test_runs_are_joined_though_one_lacks_a_field():
    whole = joined([({"lot": Field.of([7.0, 8.0])}, 2), ({}, 1), ({"lot": Field.of([7.0])}, 1)])["lot"]
    assert (list(whole), whole.absent.tolist()) == ([7.0, 8.0, None, 7.0], [False, False, True, False])


def test_readings_that_are_held_do_not_pile_up_their_batches_values():
    held = Field.of([])
    for batch in range(50):
        lots = Field.of(f"{batch}-{lot}" for lot in range(100))
        held = joined([({"lot": held}, len(held)), ({"lot": lots}, 100)])["lot"].take(slice(-2, None))
    assert sorted(held.values) == list(held) == ["49-98", "49-99"]
