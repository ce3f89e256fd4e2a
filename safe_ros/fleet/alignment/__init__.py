"""Two maps in, a frame or a refusal out; and from such pairs, a team's frames."""
