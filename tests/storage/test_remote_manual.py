"""Runs the example of docs/remote.md."""

from support import code_blocks, printed_by, promised_output

import batlz


def test_example(server):
    ((_, code),) = code_blocks("docs/remote.md")
    server.token = "Bearer TOKEN"
    code = code.replace("https://example.com/corpus.batlz", server.put(batlz.compress(b"id,user,score\n")))
    assert "https://" not in code
    assert printed_by(code) == promised_output(code) != []
