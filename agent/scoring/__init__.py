"""The five stages of a sample: order, time, picture, kernel and estimate."""
