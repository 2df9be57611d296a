import pytest

from pyomo_sdqp import read


@pytest.fixture
def reading(tmp_path):
    def write_and_read(name, content, **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / name, **keywords)

    return write_and_read
