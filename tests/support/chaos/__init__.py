"""The parts of the chaos test."""
