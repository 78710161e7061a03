"""Turn each player's own messages into samples. Nothing here has a clock or a socket."""
