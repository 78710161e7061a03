"""The two planners."""
