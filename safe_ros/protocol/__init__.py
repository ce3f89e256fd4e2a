"""The bytes on a link, and who waits for whom."""
