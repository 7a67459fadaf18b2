"""The version of the package. The file format has its own."""

VERSION = "1.0.0"
