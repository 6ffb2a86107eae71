import pytest

from dsync.base.errors import UsageError
from dsync.remote.places import Place, parse_place


@pytest.mark.parametrize(
    ("text", "host", "path"),
    [
        ("file", None, "file"),
        ("./a:b", None, "./a:b"),
        ("/a@b:c", None, "/a@b:c"),
        ("host:", "host", "."),
        ("host:a:b@c", "host", "a:b@c"),
        ("me@host:/a b", "me@host", "/a b"),
        ("me@realm@host:-x", "me@realm@host", "-x"),
        ("host://a", "host", "//a"),
        ("host:./:a", "host", "./:a"),
        ("[::1]:a", "::1", "a"),
        ("me@[fe80::1%eth0]:a\nb", "me@fe80::1%eth0", "a\nb"),
    ],
)
def test_places(text, host, path):
    assert parse_place(text) == Place(host, path)


@pytest.mark.parametrize("text", ["-oOption=1:a", "-me@host:a", "me@-host:a", "[-x]:a"])
def test_a_host_that_starts_with_a_dash_is_refused(text):
    with pytest.raises(UsageError, match="may not start with a dash"):
        parse_place(text)


@pytest.mark.parametrize(
    "text", ["", ":a", "@host:a", "me@:a", "a b:c", "$(x):a", "a\x1b:b", "ssh://host/a", "a" * 5000]
)
def test_what_is_no_place(text):
    with pytest.raises(UsageError):
        parse_place(text)


@pytest.mark.parametrize("scheme", ["http", "HTTPS", "ftp", "file", "s3", "rsync", "git+ssh"])
def test_a_url_is_not_taken_for_a_host(scheme):
    with pytest.raises(UsageError, match="is a URL"):
        parse_place(f"{scheme}://example.org/a")


@pytest.mark.parametrize("text", ["host::module", "me@host::module/a", "host::", "[::1]::module"])
def test_nor_is_a_daemon_s_module_taken_for_a_path(text):
    with pytest.raises(UsageError, match="module of an rsync daemon"):
        parse_place(text)
