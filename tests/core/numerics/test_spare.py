import numpy as np
import pytest

from polymodel._numerics.spare import spare_zeros


@pytest.mark.parametrize("shape", [0, 5, 10**6, (10**5, 2)])
@pytest.mark.parametrize("dtype", [np.float64, np.uint32])
def test_it_is_an_ordinary_array_of_zeros(shape, dtype):
    array, plain = spare_zeros(shape, dtype), np.zeros(shape, dtype)
    np.testing.assert_array_equal(array, plain, strict=True)
    assert type(array) is np.ndarray and array.flags.carray


def test_too_much_is_a_memory_error():
    with pytest.raises(MemoryError):
        spare_zeros((np.int32(2**29), np.int32(2**29)))
