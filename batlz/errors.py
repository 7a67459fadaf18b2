"""The exceptions that batlz defines."""


class BatlzError(Exception):
    """A file, or an input to convert, cannot be used."""


class CorruptFileError(BatlzError):
    """The file is damaged, cut short, or says something impossible."""


class PageError(CorruptFileError):
    """The message names the page at fault, which may be a dictionary that another page needed."""


class UnsupportedFormatError(BatlzError):
    """The file is not a batlz file, or needs a newer batlz."""


class PositionError(IndexError, ValueError):
    """A position is outside the text."""


class AmbiguousNameError(KeyError, ValueError):
    """Several members have a FASTA record of this name."""


class SizeLimitError(BatlzError, ValueError):
    """A text is longer than the caller allows."""
