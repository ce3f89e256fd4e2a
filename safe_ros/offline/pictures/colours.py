"""The colours that all pictures share."""

BLUE, RED, AMBER, UNKNOWN = "#2a78d6", "#d9261f", "#ffb300", "#b9cbc2"
