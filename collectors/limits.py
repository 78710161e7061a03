"""Fixed limits on input, each well above real use. docs/guarantees.md lists them."""

LINE_BYTES = 256 * 1024
REQUEST_BYTES = 4 * 1024 * 1024
REQUEST_SAMPLES = 50_000
NESTING = 16
TILES = 1024
GOFS = 256
LABELS = 16
NAME_LENGTH = 128
DURATION_S = 3600
HELD_SAMPLES = 50_000  # for each collector, while the models compile
