"""The limits of format 1. A writer refuses input past one, and a reader refuses a file past one."""

from typing import Final

MAX_LENGTH: Final = 1 << 55  # Of the text, and of whatever else a section counts.
MAX_C: Final = (1 << 63) - 1
MAX_PAGE: Final = 1 << 24  # Bytes, as stored and unpacked alike.
MAX_PAGE_ITEMS: Final = 1 << 16  # Phrases, rows or other entries in a page.
MAX_HEIGHT: Final = 8
MAX_NAME: Final = 65535  # Bytes in the name of a member or a record, or in a link's target.
MAX_METADATA: Final = MAX_PAGE - 1  # Bytes of JSON.
MAX_METADATA_DEPTH: Final = 100
