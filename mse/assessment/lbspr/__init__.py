"""The length-based spawning potential ratio of Hordyk and others (2016)."""
