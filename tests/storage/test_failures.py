"""Every failure is an OSError, and one line in the command, and shows no password or signature."""

import pickle
import traceback

import fsspec
import pytest
from samples import BLOB, check
from server import Server
from support import refusal

import batlz
from batlz.support.locations import shown, without_secrets

# A traceback quotes the lines of a test, so they must not spell these.
PASSWORD, SIGNATURE = "hush-word", "hush%2Fsignature"


def secret(url):
    return f"{url.replace('//', f'//me:{PASSWORD}@')}?sig={SIGNATURE}"


def check_silent(error):
    story = "".join(traceback.format_exception(error)) + repr(error) + str(pickle.loads(pickle.dumps(error)))
    assert "hush" not in story
    for linked in filter(None, (error.__cause__, error.__context__)):
        check_silent(linked)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("https://h:8/a@b/c.batlz", None),
        ("http://[::1]:8/a@b", None),
        ("folder/a://b:c@d?e", None),
        ("a?b", None),
        ("https://me:word@h/a?sig=1&b=2", "https://***@h/a?***"),
        ("https://token@h/a", "https://***@h/a"),
        ("https://me:w@rd@h/a@b", "https://***@h/a@b"),
        ("s3://key:se/cr?et@bucket/a", "s3://***@bucket/a"),
        ("zip://a::filecache::ftp://me:word@h/a.zip", "zip://a::filecache::ftp://***@h/a.zip"),
    ],
)
def test_how_a_name_is_shown(name, expected):
    assert shown(name) == shown(shown(name)) == (expected or name)


def test_secrets_in_the_message_of_another_program():
    text = "url='http://other/b?key=1': bad hush-word, hush/signature"
    assert without_secrets(text, secret("http://h/a")) == "url='http://other/b?***': bad ***, ***"
    assert without_secrets('no bucket "key:hush"', "s3://key:hush/word@b/a") == 'no bucket "key:***"'


@pytest.mark.parametrize("chain", ["", "filecache::", "blockcache::", "zip://a::"])
@pytest.mark.parametrize("trouble", ["404", "500", "drop", "cut", "loop", "garbage", "not batlz", "bad port"])
def test_no_error_shows_a_secret(server, chain, trouble):
    url = secret(
        server.put(b"text" * 9 if trouble == "not batlz" else BLOB, f"a?sig={SIGNATURE}").split("?")[0]
    )
    server.token = "Basic bWU6aHVzaC13b3Jk"
    server.script = {
        "404": [(404, {})],
        "500": [(500, {})],
        "loop": [(302, {"Location": url})],
        "garbage": [(200, {"Bad\0Header": "x"})],
        "not batlz": [],
    }.get(trouble, [trouble]) * 120
    url = url.replace(server.host, "127.0.0.1:x") if trouble == "bad port" else url
    with pytest.raises((OSError, batlz.BatlzError) if trouble == "not batlz" else OSError) as caught:
        check(chain + url)
    assert shown(chain + url) in str(caught.value)
    check_silent(caught.value)


def test_a_change_shows_no_secret_and_is_an_os_error_too(server):
    name, server.token = f"a?sig={SIGNATURE}", "Basic bWU6aHVzaC13b3Jk"
    with batlz.open(secret(server.put(BLOB, name).split("?")[0])) as reader:
        pickled = pickle.dumps(reader)
        server.put(batlz.compress(b"other"), name)
        with pytest.raises(OSError, match="the file changed") as caught:
            reader.read(300_000, 1)
        check_silent(caught.value)
    with pytest.raises(batlz.BatlzError, match="replaced by different content") as caught:
        pickle.loads(pickled)
    check_silent(caught.value)


@pytest.mark.parametrize("trouble", ["refuses", "is down", "is no URL"])
def test_the_password_of_a_proxy_is_not_shown(server, trouble, monkeypatch):
    with Server() as closed:
        pass
    server.status = 407
    host = {"refuses": server.host, "is down": closed.host, "is no URL": "127.0.0.1:x"}[trouble]
    monkeypatch.setenv("https_proxy", f"http://me:{PASSWORD}@{host}")
    with pytest.raises(OSError, match="the proxy") as caught:
        check(f"https://{server.host}/a")
    check_silent(caught.value)


@pytest.mark.parametrize(
    "arguments",
    [
        ["info", "{}"],
        ["merge", "{}", "-o", "b"],
        ["convert", "-", "-o", "{}"],
        ["convert", "{}", "-o", "b"],
        ["merge", "a", "-o", "b", "--unknown={}"],
    ],
)
def test_the_command_shows_no_secret(server, arguments):
    url = secret(f"{server.url}/a")
    line = refusal(*[each.format(url) for each in arguments], status=2 if "--unknown={}" in arguments else 1)
    assert shown(url) in line
    assert "hush" not in line


@pytest.mark.parametrize("url", ["http://", "http://a b/c", "http://[/a", "nonsense://a"])
def test_a_wrong_url_is_an_os_error_and_a_value_error(url):
    with pytest.raises(OSError, match=r"not a valid URL|not known") as caught:
        batlz.open(url)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("method", ["info", "cat_file"])
@pytest.mark.parametrize(
    "error", [RuntimeError("two\nlines"), KeyError("two lines"), BrokenPipeError("two lines")]
)
def test_whatever_a_file_system_raises(method, error, monkeypatch):
    def fail(*args, **options):
        raise error

    fsspec.filesystem("memory").pipe("/failing", BLOB)
    monkeypatch.setattr(fsspec.get_filesystem_class("memory"), method, fail)
    with pytest.raises(OSError, match="two lines") as caught:
        check("memory://failing")
    assert (caught.value.filename, caught.value.__cause__) == ("memory://failing", error)
    assert not isinstance(caught.value, BrokenPipeError)
