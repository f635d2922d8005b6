"""The certified band, which ``docs/guarantee.md`` proves. It never relies on a fit."""
