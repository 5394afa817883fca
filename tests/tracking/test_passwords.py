import pytest

from fblsec.tracking.passwords import conceal, reveal, scrub


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://me:secret@db:5432/x", "postgresql://me:***@db:5432/x"),
        ("postgresql+psycopg://me:s%40e/c:r@et@db/x", "postgresql+psycopg://me:***@db/x"),
        (
            "postgresql://db/x?user=me&password=secret&a=1",
            "postgresql://db/x?user=me&password=***&a=1",
        ),
        ("http://db:5000/path", "http://db:5000/path"),
        ("postgresql://me:${oc.env:SECRET}@db/x", "postgresql://me:${oc.env:SECRET}@db/x"),
    ],
)
def test_a_password_is_hidden_and_given_back(monkeypatch, url, shown):
    monkeypatch.setenv("FBLSEC_CONCEALED_URLS", "{}")
    assert conceal(f"key='{url}'") == f"key='{shown}'"
    assert conceal(shown) == shown
    assert reveal(shown) == url
    assert scrub(f"cannot reach {url} now") == f"cannot reach {shown} now"


def test_a_mask_with_no_known_password_is_dropped():
    assert reveal("postgresql://who:***@db/x") == "postgresql://who@db/x"
