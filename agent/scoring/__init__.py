"""Scoring one sample: its order, its time, its picture, a kernel, and then its estimate."""
