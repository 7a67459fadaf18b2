"""Telling files apart, whatever their names."""

import os


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
