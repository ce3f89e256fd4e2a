"""What a robot saves, and when it resumes from that."""
