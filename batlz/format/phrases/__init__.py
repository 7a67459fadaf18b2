"""The phrases, in Elias-Fano or entropy-coded pages, and the anchors. Start at `phrase_pages`."""
