import pickle
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import batchlti as bl
from batchlti import Status

RATES = np.array([-1.0, 1000, np.nan, 0, -2])[:, None, None]


def test_the_error_carries_the_rest_of_the_batch_and_pickles():
    with pytest.raises(np.linalg.LinAlgError) as failure:
        bl.zoh(RATES, 1, 1)
    error = pickle.loads(pickle.dumps(failure.value))
    assert isinstance(error, bl.SolveError)
    assert_array_equal(error.status, [0, Status.OVERFLOW, Status.NOT_FINITE, 0, 0])
    assert_allclose(error.result.Ad.ravel(), np.exp([-1, np.nan, np.nan, 0, -2]))
    assert "zoh: 2 of 5 items" in str(error)
    assert "1 OVERFLOW at index 1: the result is too large" in str(error)


def test_the_log_keeps_first_causes():
    with bl.allow_failures() as log:
        bl.expm(np.eye(3))
        X = bl.dlyap(bl.expm(RATES), 1)
    assert_array_equal(log.status, [0, Status.OVERFLOW, Status.NOT_FINITE, Status.SINGULAR, 0])
    assert_array_equal(log.failed, np.isnan(X.ravel()))
    assert str(log) == "expm: 1 NOT_FINITE\nexpm: 1 OVERFLOW\ndlyap: 1 SINGULAR"


def test_the_log_broadcasts_batches():
    with bl.allow_failures() as log:
        bl.lyap(bl.expm(RATES) - np.array([1, 5])[:, None, None, None], 1)
    assert_array_equal(log.status, [[0, 2, 1, 3, 0], [0, 2, 1, 0, 0]])


def test_a_log_without_failures_has_the_batch_shape():
    with bl.allow_failures() as log:
        bl.expm(np.zeros((4, 2, 2)))
    assert_array_equal(log.failed, [False] * 4)


def test_unrelated_batches_can_be_printed_but_not_merged():
    with bl.allow_failures() as log:
        bl.expm(RATES), bl.expm(RATES[:2])
    assert "2 OVERFLOW" in str(log)
    with pytest.raises(bl.InputError, match="do not broadcast"):
        _ = log.status


def test_malformed_calls_still_raise():
    with bl.allow_failures(), pytest.raises(bl.InputError):
        bl.expm([1, 2])


def test_the_block_is_local_to_its_thread():
    raised = []

    def elsewhere():
        try:
            bl.expm(1000)
        except bl.SolveError as error:
            raised.append(error)

    with bl.allow_failures() as log:
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
    assert len(raised) == 1
    assert not log.failed


def test_the_core_numbers_the_statuses_alike():
    header = (Path(__file__).parents[2] / "cpp/batch/status.hpp").read_text()
    found = {name.upper(): int(value) for name, value in re.findall(r"k(\w+) = (\d+)", header)}
    assert found == {status.name.replace("_", ""): status.value for status in Status}
