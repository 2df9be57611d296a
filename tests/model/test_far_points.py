import warnings

import numpy as np
import pytest
from support import finish, variables

from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect


@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize("far", [(1e200, 1e199), (1e199, 1e200), (1e200, 0), (0, 1e200), (1.1e154, 1e154)])
def test_a_point_whose_terms_overflow_is_rejected_in_silence(far, lenient):
    m = variables(2)
    x, y = m.x.values()
    model = canonicalize(detect(finish(m, x + y, x**2 + x + 1 <= y**2)).problem).model
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.accepts(np.array([1.0, 2.0]), lenient) and not model.accepts(np.array(far), lenient)
