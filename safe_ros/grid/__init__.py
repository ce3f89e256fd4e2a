"""Where cells lie: windows, sparse tiles, and maps in metres."""
