"""The bitrate test harness."""
