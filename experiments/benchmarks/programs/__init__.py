"""The programs that are timed: hoomsde and its peers, each prepared for one task."""
