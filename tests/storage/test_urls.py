"""What reaches the server for a URL: its spelling, redirects, credentials and proxies."""

import ftplib
import shutil
import ssl
import subprocess
from base64 import b64encode
from pathlib import Path

import aiohttp
import fsspec
import pytest
import trustme
from fsspec.implementations.ftp import FTPFileSystem
from samples import BLOB, TEXT, check
from server import Server, SocksHandler
from support import command

import batlz
from batlz.storage.remote.addresses import parse_address

AS_TYPED = [
    "a.batlz?X-Amz-Credential=a%2Fb%2f&sig=x%2By%3D%3D&q=%27%7E%41+b",
    "a%2Fb%3Ac%7e%41.batlz",
    "100%.batlz?%zz",
    "a//b;v=1,2.batlz?",
    "a::b.batlz?c::d&e=http://f",
    "a[1]*{2}|^.batlz?b[]=1&c={'d'}",
]


def basic(pair):
    return "Basic " + b64encode(pair.encode()).decode()


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture
def secure(authority):
    """Yield an HTTPS server, and the options that trust it."""
    serving, trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.configure_trust(trusting)
    with Server(tls=serving) as server:
        yield server, {"ssl": trusting}


@pytest.mark.parametrize("name", AS_TYPED)
@pytest.mark.parametrize(
    "way", ["typed", "redirect", "relative redirect", "proxy", "filecache", "blockcache"]
)
def test_a_url_reaches_the_server_as_typed(server, name, way, monkeypatch):
    url = server.put(BLOB, name)
    server.redirects = {"/go": url if way == "redirect" else f"./{name}"}
    if way == "proxy":
        monkeypatch.setenv("http_proxy", server.url)
    check(f"{server.url}/go" if "redirect" in way else f"{way}::{url}" if "cache" in way else url)
    assert server.targets - {"/go"} == {url if way == "proxy" else f"/{name}"}


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("name", [*AS_TYPED, "a/../b/./c.batlz?d/../e", "a.batlz#part", "a/b/.."])
def test_the_server_sees_what_it_sees_from_curl(server, name):
    subprocess.run(["curl", "-qsg", f"{server.url}/{name}"], check=True, capture_output=True)
    with pytest.raises(FileNotFoundError):
        batlz.open(f"{server.url}/{name}")
    assert server.seen[0][0] == server.seen[1][0]


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("HTTP://Example.test:80", "http://example.test/"),
        ("http://bücher.test/é b%2F?é b#c", "http://xn--bcher-kva.test/%C3%A9%20b%2F?%C3%A9+b"),
        ("https://me:p@ss@[::1]:8/\udcff\n.b", "https://[::1]:8/%FF%0A.b"),
        ("../x", "http://h/a/x"),
        ("?y", "http://h/a//b?y"),
        ("//other/x", "http://other/x"),
    ],
)
def test_only_what_cannot_be_sent_is_respelled(typed, sent):
    assert str(parse_address(typed, parse_address("http://h/a//b?q")).url) == sent


@pytest.mark.parametrize("chain", ["", "filecache::"])
def test_an_ipv6_address(chain):
    try:
        server = Server("::1")
    except OSError:
        pytest.skip("needs IPv6")
    with server:
        check(chain + server.put(BLOB))


def test_a_file_url_may_have_escapes():
    for name in ("a b.batlz", "c%20d.batlz"):
        Path(name).write_bytes(BLOB)
    for name in ("a%20b.batlz", "a b.batlz", "c%20d.batlz"):
        check(f"{Path.cwd().as_uri()}/{name}")


def test_an_ftp_url_may_have_escapes_in_its_password(monkeypatch):
    def log_in(self):
        self.ftp = ftplib.FTP()  # It is never connected.
        if (self.host, *self.cred[:2]) != ("127.0.0.1", "me", "p@ss"):
            raise ftplib.error_perm("530 no")

    monkeypatch.setattr(FTPFileSystem, "_connect", log_in)
    monkeypatch.setattr(
        FTPFileSystem, "info", lambda _, path: {"/a b": {"type": "file", "size": len(BLOB)}}[path]
    )
    monkeypatch.setattr(FTPFileSystem, "cat_file", lambda _, path, start, end: BLOB[start:end])
    check("ftp://me:p%40ss@127.0.0.1/a%20b")
    with pytest.raises(OSError, match="530 no"):
        check("ftp://me:p%41ss@127.0.0.1/a%20b")


def test_a_long_redirect_and_options_for_the_first_request_only(server):
    server.redirects = {"/go?a=1": server.put(BLOB, "a?" + "x" * 20_000)}
    check(f"{server.url}/go", params={"a": "1"})
    with pytest.raises(OSError, match="302"):
        check(f"{server.url}/go?a=1", allow_redirects=False)


@pytest.mark.parametrize(
    ("location", "message"),
    [("/go", "more than 50 times"), ("file:///a", "not an HTTP URL"), ("http://a:b/", "not a valid URL")],
)
def test_a_redirect_that_leads_nowhere(server, location, message):
    server.redirects = {"/go": location}
    with pytest.raises(OSError, match=message):
        check(f"{server.url}/go")


@pytest.mark.parametrize("status", [400, 405, 501])
def test_a_server_that_refuses_the_range_header(server, status):
    server.ranges = status
    check(server.put(BLOB))
    assert [headers["Range"] for _, headers in server.seen if headers["Range"] != "bytes=-32768"] == [
        "bytes=0-11",
        None,
    ]


@pytest.mark.parametrize("given", ["url", "headers", "client_kwargs", "get_client"])
def test_credentials_go_only_to_the_server_that_was_named(server, other, given):
    server.token = basic("me:p@ss/é")
    headers = {"headers": {"Authorization": server.token}}

    async def get_client(**options):
        return aiohttp.ClientSession(**options, **headers)

    options = {"url": {}, "headers": headers, "client_kwargs": {"client_kwargs": headers}}
    options["get_client"] = {"get_client": get_client}
    start = server.url.replace("//", "//me:p@ss%2Fé@") if given == "url" else server.url
    server.redirects = {"/here": server.put(BLOB), "/away": other.put(BLOB)}
    check(f"{start}/here", **options[given])
    check(f"{start}/away", **options[given])
    assert {headers["Authorization"] for _, headers in other.seen} == {None}


@pytest.mark.parametrize("variable", ["http_proxy", "HTTP_PROXY", "all_proxy"])
@pytest.mark.parametrize("form", ["http://{}", "{}", "http://me:p%40ss@{}/"])
def test_the_proxy_variables_are_obeyed(server, other, variable, form, monkeypatch):
    other.put(BLOB)
    monkeypatch.setenv(variable, form.format(other.host))
    check(f"{server.url}/a.batlz")
    assert (server.seen, other.targets) == ([], {f"{server.url}/a.batlz"})
    assert other.seen[0][1]["Proxy-Authorization"] == (basic("me:p@ss") if "@" in form else None)


@pytest.mark.parametrize("exempt", ["*", "a.test, 127.0.0.1", "127.0.0.0/8", "127.0.0.1:{}"])
def test_no_proxy(server, other, exempt, monkeypatch):
    monkeypatch.setenv("http_proxy", other.url)
    monkeypatch.setenv("no_proxy", exempt.format(server.server_port))
    check(server.put(BLOB))
    assert other.seen == []


def test_options_come_before_the_variables(server, other, monkeypatch):
    monkeypatch.setenv("http_proxy", other.url)
    check(server.put(BLOB), proxy=server.url)
    check(server.put(BLOB), client_kwargs={"trust_env": False})
    assert other.seen == []


def test_each_redirect_has_its_own_proxy(server, other, secure, monkeypatch):
    far, trust = secure
    server.redirects = {"/go": far.put(BLOB)}
    monkeypatch.setenv("https_proxy", other.url)
    check(f"{server.url}/go", **trust, headers={"Connection": "close"})  # Or the pool would keep the tunnel.
    assert (server.targets, other.targets) == ({"/go"}, {far.host})
    other.status = 407
    with pytest.raises(PermissionError, match="the proxy answered 407"):
        check(f"{server.url}/go", **trust)


@pytest.mark.parametrize("scheme", ["socks5", "socks5h"])
def test_a_socks_proxy(server, scheme, monkeypatch):
    with Server(handler=SocksHandler) as proxy:
        monkeypatch.setenv("all_proxy", f"{scheme}://{proxy.host}")
        check(server.put(BLOB))
    assert proxy.targets == {server.server_port}


def test_an_https_proxy_whose_certificate_the_environment_names(server, secure, authority, monkeypatch):
    proxy = secure[0]
    proxy.put(BLOB)
    authority.cert_pem.write_to_path("authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", "authority.pem")
    monkeypatch.setenv("http_proxy", proxy.url)
    assert command("cat", f"{server.url}/a.batlz").stdout == TEXT
    assert server.seen == []


def test_a_certificate_that_is_not_trusted_is_not_retried(secure, pauses):
    with pytest.raises(ConnectionError, match="certificate verify failed"):
        check(secure[0].put(BLOB))
    assert pauses == []


def test_a_member_behind_a_signed_url(server):
    with batlz.open("a.batlz", "w") as writer:
        writer.add("m", TEXT)
    url = server.put(Path("a.batlz").read_bytes(), AS_TYPED[0])
    for chain in ("", "filecache::", "blockcache::"):
        with fsspec.open(f"batlz://m::{chain}{url}") as file:
            assert file.read() == TEXT
