"""DC parameters: the classic methods, series resistance and the full-range fit."""
