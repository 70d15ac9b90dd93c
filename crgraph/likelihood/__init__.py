"""Maximum likelihood, with individual effects integrated out."""

METHODS = ("laplace", "laplace4", "ghq", "aghq", "grid")
INTERVALS = ("wald", "profile", "bootstrap")
