"""Stand-ins for file systems that lack a call, or refuse it for some names."""

import os
import stat


def refuse(monkeypatch, calls, number, when=lambda *args: True):
    """Make these functions of `os` fail with an errno, for the arguments that `when` picks."""

    def stand_in(real):
        def call(*args, **options):
            if when(*args):
                raise OSError(number, os.strerror(number))
            return real(*args, **options)

        return call

    for name in calls.split():
        if hasattr(os, name):
            monkeypatch.setattr(os, name, stand_in(getattr(os, name)))


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)
