"""Judging detections against a region that is known to be active."""
