"""The exceptions that batlz defines."""


class BatlzError(Exception):
    """A file, or an input to convert, cannot be used."""


class CorruptFileError(BatlzError):
    """The file is damaged, cut short, or says something impossible."""


class UnsupportedFormatError(BatlzError):
    """The file is not a batlz file, or needs a newer batlz."""
