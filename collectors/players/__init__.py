"""What a player's own words mean. Nothing here has a clock or a socket."""
