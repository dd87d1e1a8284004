import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge_agent.sources import payload
from edge_agent.sources.discovery import Discovery, describe
from edge_agent.sources.payload import Selector


@given(st.binary(max_size=60) | st.text('{}[]":,.\\anv019e-', max_size=30).map(str.encode))
@example(b"[" * 60_000)
@example(b'"\\' * 30_000)
@example(b'{"a": ' + b"9" * 9000 + b"}")
@example(b'{"a": "0001-01-01T00:00:00"}')
def test_no_payload_raises(data):
    document = payload.parse(data)
    sample = payload.select(document, [Selector("", 0), Selector("a.0", 1), Selector("a", 2), Selector("a", None)])
    assert all(isinstance(value, float) for value in sample.raw.values())
    Discovery(3).observe(document)
    assert describe(document)


@pytest.mark.parametrize(
    ("document", "path"),
    [
        ({"32.7.0": 231.4}, "32.7.0"),
        ({"a.b": {"1-0:32.7.0": [0, {"v": 231.4}]}}, "a.b.1-0:32.7.0.1.v"),
        ({"32": {"8": 1}, "32.7": {"1": 2}, "32.7.0": 231.4}, "32.7.0"),
        ({"a": {"b": 231.4}, "a.b": 1}, "a.b"),
        ({"": {"u": 231.4}}, ".u"),
    ],
)
def test_a_key_may_contain_dots(document, path):
    assert payload.select(document, [Selector(path, 0)]).raw == {0: 231.4}
    assert (path, 231.4) in payload.leaves(document)
