"""Do two sensors agree, and who lies."""
