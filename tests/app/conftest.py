import pytest


@pytest.fixture
def write(tmp_path):
    """write(text or bytes, name) makes that file, with its line endings as they are given."""

    def make(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make
