import io

from hypothesis import given
from hypothesis import strategies as st

import batlz
from batlz.reading.hierarchy import Folder, Folders
from batlz.reading.member_runs import plain_path

parts = st.sampled_from(["a", "bb", "long", "other", ".", "..", ""])
names = st.lists(parts, min_size=1, max_size=4).map("/".join).filter(bool)


def files_under(folder, prefix=""):
    for name in folder.names:
        child = folder.child(name)
        if isinstance(child, Folder):
            yield from files_under(child, f"{prefix}{name}/")
        else:
            yield prefix + name, child


@given(st.lists(names, min_size=1, max_size=12, unique=True))
def test_each_file_lies_at_its_plain_path_unless_a_folder_does(stored):
    output = io.BytesIO()
    with batlz.open(output, "w") as writer:
        for name in stored:
            writer.add(name, b"x")
    paths = {plain_path(name) for name in stored} - {""}
    found = dict(files_under(Folders(batlz.open(output)._stored, "text").root))
    assert set(found) == {path for path in paths if not any(other.startswith(f"{path}/") for other in paths)}
    for path, member in found.items():
        assert member.name == path if path in stored else plain_path(member.name) == path
