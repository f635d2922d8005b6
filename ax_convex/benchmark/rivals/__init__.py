"""The methods that ours is measured against."""
