"""The joint posterior of several curves that may be alike."""
