"""One description of each option, for keywords, TOML and flags."""
