import numpy as np
import pytest

from vrqoe.models.fitting.agreement import measure_prediction_accuracy
from vrqoe.models.fitting.solver import MAX_FOLDS, FitProblem, fit_and_cross_validate

ANY = (-1e12, 1e12)


def linear(columns, observed, contents):
    return FitProblem(
        lambda values: sum(
            values[name] * np.array(column, float) for name, column in columns.items()
        ),
        np.array(observed, float),
        contents,
        dict.fromkeys(columns, 2.0),
        dict.fromkeys(columns, ANY),
        list(columns),
    )


def test_a_content_is_predicted_without_its_own_ratings():
    accuracy = fit_and_cross_validate(
        linear({"mean": [1] * 200}, [2] * 100 + [4] * 100, "a" * 100 + "b" * 100)
    ).accuracy
    assert accuracy["training_rmse"] == pytest.approx(1, abs=0.001)
    assert accuracy["rmse"] == pytest.approx(2, abs=0.001)
    assert accuracy["pcc"] == pytest.approx(-1)


def test_of_two_coefficients_that_move_together_the_later_is_held():
    x = np.linspace(0.4, 0.9, 12)
    solution = fit_and_cross_validate(linear({"first": x, "second": x}, 5 * x, "ab" * 6))
    assert solution.values == pytest.approx({"first": 3, "second": 2}, abs=0.001)
    assert solution.held == {"second": "not determined by this data"}


def test_a_start_off_the_scale_still_converges():
    assert fit_and_cross_validate(linear({"gain": [10] * 6}, [3] * 6, "a" * 6)).values[
        "gain"
    ] == pytest.approx(0.3, abs=0.001)


def test_many_contents_share_folds():
    folds = []
    fit_and_cross_validate(
        linear({"mean": [1] * 90}, [3] * 90, list(map(str, range(90)))), lambda: folds.append(1)
    )
    assert len(folds) == MAX_FOLDS


def test_agreement_by_hand():
    # Deviations (-2, -1, 3) and (-1, 1, 0); ranks (1, 2, 3) and (1, 3, 2).
    assert measure_prediction_accuracy([1, 2, 6], [1, 3, 2]) == pytest.approx(
        (28**-0.5, 0.5, (17 / 3) ** 0.5)
    )
    assert measure_prediction_accuracy([3, 3], [2, 4]) == (None, None, 1)
