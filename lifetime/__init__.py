"""`trapcard age`: what a designer's circuit does as it ages."""
