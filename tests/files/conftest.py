import io

import pytest

import steinman


@pytest.fixture
def read():
    """`steinman.read`, given the contents of a file."""

    def read_contents(contents, **options):
        data = contents.encode() if isinstance(contents, str) else contents
        return steinman.read(io.BytesIO(data), **options)

    return read_contents
